"""Figures. Matplotlib shapes and orders Arabic itself from version 3.11, so text goes in as it is."""

import os
from collections.abc import Sequence
from typing import Any

from torch_hmm.core.errors import InputError, UnavailableError, require
from torch_hmm.evaluation.experiment import Results
from torch_hmm.evaluation.report import title_of
from torch_hmm.evaluation.sensitivity import Condition

_FORMATS = (".png", ".svg", ".pdf")
_PANELS = {"known": "known words", "unknown": "unknown words", "word": "all words", "macro_f1": "macro F1"}
_COLOURS = {None: "0.35", "given": "tab:blue", "predicted": "tab:orange"}


def check_can_draw(path: str) -> None:
    """Before the work, which may be long."""
    if not path.lower().endswith(_FORMATS) or not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"cannot draw {path}: give a {', '.join(_FORMATS)} file in a folder that exists")
    if require("matplotlib", "plot", "--plot").__version_info__ < (3, 11):
        raise UnavailableError("--plot needs matplotlib 3.11 or newer, which can write Arabic")


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot", "--plot").Figure((width, height), dpi=110, layout="constrained")


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # or else a price would start a formula


def comparison(results: Results, path: str) -> None:
    """Each system's mean and spread; or, where λ was swept, a curve for each."""
    systems, curves = results["systems"], dict[str, list[Any]]()
    for system in systems:
        curves.setdefault(_literal(title_of(system, with_weight=False)), []).append(system)
    swept = len(curves) < len(systems)
    figure = _figure(14, 4.5 + 0.1 * len(curves) if swept else 1.6 + 0.3 * len(systems))
    for axes, (key, title) in zip(figure.subplots(1, len(_PANELS), sharey=not swept), _PANELS.items(), strict=True):
        for place, (name, points) in enumerate(curves.items()):
            means = [float("nan") if point["mean"][key] is None else point["mean"][key] for point in points]
            if swept:
                style = {"linestyle": ("-", "--", ":")[place // 10 % 3], "marker": "o", "label": name}
                axes.plot([point["lambda"] or 1 for point in points], means, **style)
            else:
                axes.errorbar(
                    means, [place], xerr=points[0]["std"][key], fmt="o", color=_COLOURS[points[0]["first_layer"]]
                )
        axes.set(title=title, xlabel="λ" if swept else "%")
        axes.grid(alpha=0.3)
    if swept:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    else:
        axes.set_yticks(range(len(systems)), [_literal(title_of(system)) for system in systems])
        axes.set_ylim(len(systems) - 0.5, -0.5)
    figure.suptitle(f"Percent right on {results['method']}")
    figure.savefig(path)


def sensitivity(conditions: Sequence[Condition], path: str) -> None:
    """For each decoder, the two best candidates' scores and parasites under each condition."""
    first = conditions[0].line
    figure = _figure(7.5 * len(first.trellises), 6)
    grid = figure.subplots(2, len(first.trellises), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1))
    for way, (scores, parasites) in zip(first.trellises, grid.T, strict=True):
        for rank, (name, colour) in enumerate({"best": "tab:blue", "second": "tab:orange"}.items()):
            found = [
                (place, each)
                for place, condition in enumerate(conditions)
                for each in condition.line.candidates(way)[rank : rank + 1]
            ]
            places = [place for place, _ in found]
            scores.plot(places, [each.score for _, each in found], "o-", color=colour, label=f"{name} candidate")
            for place, each in found:
                offset = {"xytext": (0, -14 if rank else 7), "textcoords": "offset points", "ha": "center"}
                scores.annotate(_literal(first.states[each.state]), (place, each.score), color=colour, **offset)
            bars = parasites.bar(
                [place + 0.3 * rank - 0.15 for place in places],
                [each.parasites for _, each in found],
                0.3,
                color=colour,
            )
            parasites.bar_label(bars)
        scores.set_title(way)
        for axes in (scores, parasites):
            axes.margins(y=0.2)
        parasites.set_xticks(
            range(len(conditions)), [_literal(f"{name}\n{change[:26]}") for name, change, _ in conditions], size=8
        )
        parasites.yaxis.get_major_locator().set_params(integer=True)
    grid[0, 0].set_ylabel("log score, with the state")
    grid[1, 0].set_ylabel("parasite factors")
    grid[0, 0].legend(frameon=False)
    figure.suptitle(_literal(f"{first.text[:120]}\ntoken {first.focus + 1}: {first.words[first.focus]}"))
    figure.savefig(path)
