"""Draws results as figures. Matplotlib shapes and orders Arabic itself from version 3.11, so text goes in as it is."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from torch_hmm.core.errors import InputError, UnavailableError, require
from torch_hmm.evaluation.experiment import Results
from torch_hmm.evaluation.report import title_of
from torch_hmm.evaluation.sensitivity import Condition

_FORMATS = (".png", ".svg", ".pdf")
_PANELS = {"known": "known words", "unknown": "unknown words", "word": "all words", "macro_f1": "macro F1"}
_COLOURS = {None: "0.35", "given": "tab:blue", "predicted": "tab:orange"}
_LINE_STYLES = ("-", "--", ":")
_COLOURS_IN_CYCLE = 10  # matplotlib's colours then repeat, so the line style changes
_BAR_WIDTH = 0.3


class _Rank(NamedTuple):
    """How the best or the second candidate is drawn."""

    name: str
    colour: str
    label_offset: int  # in points above its score
    bar_offset: float  # from its condition's tick


_RANKS = (
    _Rank("best", "tab:blue", label_offset=7, bar_offset=-_BAR_WIDTH / 2),
    _Rank("second", "tab:orange", label_offset=-14, bar_offset=_BAR_WIDTH / 2),
)


def check_can_draw(path: str) -> None:
    """Refuse a figure that cannot be drawn before the work begins, since that may be long."""
    if not path.lower().endswith(_FORMATS) or not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"cannot draw {path}: give a {', '.join(_FORMATS)} file in a folder that exists")
    if require("matplotlib", "plot", "--plot").__version_info__ < (3, 11):
        raise UnavailableError("--plot needs matplotlib 3.11 or newer, which can write Arabic")


def _figure(width: float, height: float) -> Any:
    module = require("matplotlib.figure", "plot", "--plot")
    return module.Figure((width, height), dpi=110, layout="constrained")


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # or else a price would start a formula


def _mean(system: dict[str, Any], key: str) -> float:
    mean = system["mean"][key]
    return float("nan") if mean is None else mean


def _draw_curves(axes: Any, curves: dict[str, list[Any]], key: str) -> None:
    for index, (name, variants) in enumerate(curves.items()):
        weights = [variant["lambda"] or 1 for variant in variants]
        means = [_mean(variant, key) for variant in variants]
        style = _LINE_STYLES[index // _COLOURS_IN_CYCLE % len(_LINE_STYLES)]
        axes.plot(weights, means, linestyle=style, marker="o", label=name)


def _draw_points(axes: Any, systems: list[Any], key: str) -> None:
    for index, system in enumerate(systems):
        colour = _COLOURS[system["first_layer"]]
        axes.errorbar([_mean(system, key)], [index], xerr=system["std"][key], fmt="o", color=colour)


def comparison(results: Results, path: str) -> None:
    """Draw each system's mean and spread; or, where λ was swept, a curve for each."""
    systems = results["systems"]
    curves: dict[str, list[Any]] = {}
    for system in systems:
        name = _literal(title_of(system, with_weight=False))
        curves.setdefault(name, []).append(system)
    swept = len(curves) < len(systems)

    height = 4.5 + 0.1 * len(curves) if swept else 1.6 + 0.3 * len(systems)
    figure = _figure(14, height)
    panels = figure.subplots(1, len(_PANELS), sharey=not swept)
    for axes, (key, title) in zip(panels, _PANELS.items(), strict=True):
        if swept:
            _draw_curves(axes, curves, key)
        else:
            _draw_points(axes, systems, key)
        axes.set(title=title, xlabel="λ" if swept else "%")
        axes.grid(alpha=0.3)
    if swept:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    else:
        axes.set_yticks(range(len(systems)), [_literal(title_of(system)) for system in systems])
        axes.set_ylim(len(systems) - 0.5, -0.5)
    figure.suptitle(f"Percent right on {results['method']}")
    figure.savefig(path)


def _draw_candidates(scores: Any, parasites: Any, conditions: Sequence[Condition], decoder: str) -> None:
    """Draw one decoder's candidates on its two axes."""
    states = conditions[0].line.states
    by_condition = [condition.line.candidates(decoder) for condition in conditions]
    for index, rank in enumerate(_RANKS):
        # A condition may have no second candidate.
        indices = [position for position, found in enumerate(by_condition) if index < len(found)]
        candidates = [by_condition[position][index] for position in indices]

        heights = [candidate.score for candidate in candidates]
        scores.plot(indices, heights, "o-", color=rank.colour, label=f"{rank.name} candidate")
        for position, candidate in zip(indices, candidates, strict=True):
            scores.annotate(
                _literal(states[candidate.state]),
                (position, candidate.score),
                color=rank.colour,
                xytext=(0, rank.label_offset),
                textcoords="offset points",
                ha="center",
            )

        centres = [position + rank.bar_offset for position in indices]
        counts = [candidate.parasites for candidate in candidates]
        bars = parasites.bar(centres, counts, _BAR_WIDTH, color=rank.colour)
        parasites.bar_label(bars)


def sensitivity(conditions: Sequence[Condition], path: str) -> None:
    """For each decoder, draw the two best candidates' scores and parasites under each condition."""
    first = conditions[0].line
    ticks = [_literal(f"{name}\n{change[:26]}") for name, change, _ in conditions]
    figure = _figure(7.5 * len(first.trellises), 6)
    grid = figure.subplots(2, len(first.trellises), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1))
    for decoder, (scores, parasites) in zip(first.trellises, grid.T, strict=True):
        _draw_candidates(scores, parasites, conditions, decoder)
        scores.set_title(decoder)
        for axes in (scores, parasites):
            axes.margins(y=0.2)
        parasites.set_xticks(range(len(conditions)), ticks, size=8)
        parasites.yaxis.get_major_locator().set_params(integer=True)
    grid[0, 0].set_ylabel("log score, with the state")
    grid[1, 0].set_ylabel("parasite factors")
    grid[0, 0].legend(frameon=False)
    figure.suptitle(_literal(f"{first.text[:120]}\ntoken {first.focus + 1}: {first.words[first.focus]}"))
    figure.savefig(path)
