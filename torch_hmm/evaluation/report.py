"""An evaluation's results as tables to read."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch_hmm.core.terminal import aligned, visible
from torch_hmm.evaluation.experiment import Results
from torch_hmm.evaluation.metrics import COUNTS, HEADLINE, OPTIONAL

TITLES = {
    "macro_f1": "macro F1",
    "span_f1": "span F1",
    "conll_f1": "CoNLL F1",
    "f1": "F1",
    "unknown_words": "unknown words",
    "name_amount": "name and amount",
}
_TRAINING_KEYS = ("word", "macro_f1", "line", "span_f1")  # on the training data no word is unknown


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def _table(title: str, corner: str, rows: Mapping[Any, Mapping[str, Any]], keys: Sequence[str]) -> str:
    """A table with a column for each of `keys`. `corner` heads the names of the rows."""
    header = [corner] + [TITLES.get(key, key) for key in keys]
    cells = [[str(name), *(_cell(row.get(key)) for key in keys)] for name, row in rows.items()]
    return f"{visible(title)}\n{aligned([header, *cells], right=range(1, len(header)))}"


def title_of(system: Mapping[str, Any], with_weight: bool = True) -> str:
    """The system's name and its variant, as in `transfer, λ 4, tags given`."""
    title = system["name"]
    if with_weight and system["lambda"] not in (None, 1):
        title += f", λ {system['lambda']:g}"
    if system["first_layer"]:
        title += f", tags {system['first_layer']}"
    return title


def _headline(system: Mapping[str, Any]) -> tuple[str, ...]:
    """The main figures. Those that the model or the data cannot give are left out."""
    return tuple(key for key in HEADLINE if key not in OPTIONAL or system["mean"][key] is not None)


def _with_spread(system: Mapping[str, Any]) -> dict[str, str]:
    cells = {}
    for key in HEADLINE:
        cells[key] = _cell(system["mean"][key])
        if system["std"][key] is not None:
            cells[key] += f" ±{system['std'][key]:.2f}"
    return cells


def _by_tag(title: str, report: Mapping[str, Any]) -> list[str]:
    """One table of figures by first-layer tag, or none if there are no tags."""
    if not report["by_tag"]:
        return []
    return [_table(title, "tag", report["by_tag"], ("word", "macro_f1", "known", "unknown", *COUNTS))]


def _confusion(title: str, confusion: Mapping[str, Mapping[str, int]]) -> str:
    labels = sorted(set(confusion).union(*confusion.values()))
    zeros = dict.fromkeys(labels, 0)
    rows = {gold: zeros | dict(counts) for gold, counts in confusion.items()}
    return _table(title, "right", rows, labels)


def _details(system: Mapping[str, Any]) -> list[str]:
    """The tables about one system alone."""
    name = title_of(system)
    report = system["pooled"]
    tables: list[str] = []
    if not report["lines"]:  # the data has answers, and no spans
        return tables
    if len(system["runs"]) > 1:
        runs = dict(enumerate(system["runs"], 1)) | {"mean": system["mean"]}
        tables.append(_table(f"{name}: each run", "run", runs, _headline(system) + COUNTS))
    labels = report["by_label"] | {"micro average": report["micro"], "macro average": report["macro"]}
    tables.append(_table(f"{name}: each label", "label", labels, ("precision", "recall", "f1", "words")))
    tables += _by_tag(f"{name}: each first-layer tag", report)
    if "on_training_data" in system:
        tables += _by_tag(f"{name}: each first-layer tag, on its own training data", system["on_training_data"])
    tables.append(_confusion(f"{name}: words by right and predicted label", report["confusion"]))
    return tables


def _word_accuracy_by_tag(title: str, reports: Sequence[Mapping[str, Any]]) -> list[str]:
    """One table with a row for each system and a column for each tag, or none if there are no tags."""
    tags = sorted({tag for report in reports for tag in report["by_tag"]})
    if not tags:
        return []
    rows = {}
    for number, report in enumerate(reports, 1):
        rows[number] = {tag: figures["word"] for tag, figures in report["by_tag"].items()}
    return [_table(title, "#", rows, tags)]


def render(results: Results, details: bool = False) -> str:
    """Every table, with the summary last. Several systems get tables of their own only with `details`."""
    systems = results["systems"]
    several = len(systems) > 1
    names = [title_of(system) for system in systems]
    if several:
        names = [f"{number:>2} {name}" for number, name in enumerate(names, 1)]

    tables = []
    if details or not several:
        for system in systems:
            tables += _details(system)
    if "on_training_data" in systems[0]:
        reports = [system["on_training_data"] for system in systems]
        by_name = dict(zip(names, reports, strict=True))
        tables.append(_table("On the training data", "system", by_name, _TRAINING_KEYS))
        tables += _word_accuracy_by_tag("On the training data: words right, by first-layer tag", reports)
    if several:
        tables += _word_accuracy_by_tag("Words right, by first-layer tag", [system["pooled"] for system in systems])

    title = f"Percent right on {results['method']}"
    if len(systems[0]["runs"]) > 1:
        title += " (mean ±standard deviation)"
    summary = {name: _with_spread(system) for name, system in zip(names, systems, strict=True)}
    tables.append(_table(title, "system", summary, _headline(systems[0])))
    return "\n".join(tables).rstrip()
