"""An evaluation's results as tables to read."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch_hmm.core.terminal import aligned, visible
from torch_hmm.evaluation.experiment import Results
from torch_hmm.evaluation.metrics import HEADLINE

TITLES = {"macro_f1": "macro F1", "span_f1": "span F1", "f1": "F1", "unknown_words": "unknown words"}
_COUNTS = ("words", "unknown_words")


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def _table(title: str, corner: str, rows: Mapping[Any, Mapping[str, Any]], keys: Sequence[str]) -> str:
    body = [[str(name), *(_cell(row.get(key)) for key in keys)] for name, row in rows.items()]
    header = [corner, *(TITLES.get(key, key) for key in keys)]
    return f"{visible(title)}\n{aligned([header, *body], right=range(1, len(header)))}"


def title_of(system: Mapping[str, Any], with_weight: bool = True) -> str:
    weight = f", λ {system['lambda']:g}" if with_weight and system["lambda"] not in (None, 1) else ""
    return system["name"] + weight + (f", tags {system['first_layer']}" if system["first_layer"] else "")


def _with_spread(system: Mapping[str, Any]) -> dict[str, str]:
    spread = {key: "" if value is None else f" ±{value:.2f}" for key, value in system["std"].items()}
    return {key: _cell(system["mean"][key]) + spread[key] for key in HEADLINE}


def _by_tag(title: str, report: Mapping[str, Any]) -> list[str]:
    keys = ("word", "macro_f1", "known", "unknown", *_COUNTS)
    return [_table(title, "tag", report["by_tag"], keys)] if report["by_tag"] else []


def _details(system: Mapping[str, Any]) -> list[str]:
    name, report, tables = title_of(system), system["pooled"], []
    if len(system["runs"]) > 1:
        runs = dict(enumerate(system["runs"], 1)) | {"mean": system["mean"]}
        tables.append(_table(f"{name}: each run", "run", runs, (*HEADLINE, *_COUNTS)))
    labels = report["by_label"] | {"micro average": report["micro"], "macro average": report["macro"]}
    tables.append(_table(f"{name}: each label", "label", labels, ("precision", "recall", "f1", "words")))
    tables += _by_tag(f"{name}: each first-layer tag", report)
    if "on_training_data" in system:
        tables += _by_tag(f"{name}: each first-layer tag, on its own training data", system["on_training_data"])
    columns = sorted({got for row in report["confusion"].values() for got in row} | set(report["confusion"]))
    counts = {want: {got: row.get(got, 0) for got in columns} for want, row in report["confusion"].items()}
    return [*tables, _table(f"{name}: words by right and predicted label", "right", counts, columns)]


def _word_accuracy_by_tag(title: str, reports: Sequence[Mapping[str, Any]]) -> list[str]:
    tags = sorted({tag for report in reports for tag in report["by_tag"]})
    rows = {
        number: {tag: row["word"] for tag, row in report["by_tag"].items()} for number, report in enumerate(reports, 1)
    }
    return [_table(title, "#", rows, tags)] if tags else []


def render(results: Results, details: bool = False) -> str:
    systems, tables = results["systems"], []
    names = [f"{number:>2} " * (len(systems) > 1) + title_of(system) for number, system in enumerate(systems, 1)]
    for system in systems if details or len(systems) == 1 else ():
        tables += _details(system)
    if "on_training_data" in systems[0]:
        own = [system["on_training_data"] for system in systems]
        tables.append(_table("On the training data", "system", dict(zip(names, own, strict=True)), HEADLINE[2:]))
        tables += _word_accuracy_by_tag("On the training data: words right, by first-layer tag", own)
    if len(systems) > 1:
        tables += _word_accuracy_by_tag("Words right, by first-layer tag", [system["pooled"] for system in systems])
    spread = " (mean ±standard deviation)" if len(systems[0]["runs"]) > 1 else ""
    summary = dict(zip(names, map(_with_spread, systems), strict=True))
    return "\n".join(
        [*tables, _table(f"Percent right on {results['method']}{spread}", "system", summary, HEADLINE)]
    ).rstrip()
