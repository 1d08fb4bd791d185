"""The engine as operators of torch. To torch.compile each is opaque, since its loops depend on the data.

`torch.library.custom_op` would do the same, but its first call imports the whole compiler.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_hmm.chain import operator_impls
from torch_hmm.chain.operator_impls import Scores
from torch_hmm.chain.padding import sum_dtype

_library = torch.library.Library("torch_hmm", "DEF")
_COMMON = "Tensor emissions, Tensor transitions, Tensor? mask, Tensor? start, Tensor? end, Tensor? context, str backend"
_SCORES = len(Scores._fields)
# An operator may sync with the host: to check ids, to size a loop, or to run a back end's self-check.
# A CUDA graph cannot capture that. Older releases of torch have no tag that says so.
_TAGS = [torch.Tag.cudagraph_unsafe] if hasattr(torch.Tag, "cudagraph_unsafe") else []


def _register(name: str, signature: str, work: Callable[..., Any], shapes: Callable[..., Any]) -> Any:
    """Make `work` an operator. `shapes` takes the same arguments, and gives empty results for the compiler."""
    _library.define(name + signature, tags=_TAGS)
    _library.impl(name, work, "CompositeExplicitAutograd")
    _library.impl(name, shapes, "Meta")
    return getattr(torch.ops.torch_hmm, name).default


def _define(work: Callable[..., Any], shapes: Callable[..., Any], extra: str, results: str, prefix: str = "") -> Any:
    """Register `work`, which takes `Scores`, a back end and then the `extra` arguments. `shapes` takes the same."""

    def on_scores(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            with torch.no_grad():
                return function(Scores(*arguments[:_SCORES]), *arguments[_SCORES:])

        return run

    return _register(prefix + work.__name__, f"({_COMMON}{extra}) -> {results}", on_scores(work), on_scores(shapes))


def _empty_scores(scores: Scores, *shape: int, also: Tensor | None = None) -> Tensor:
    """An empty result of `shape`, in the floating-point type that the operator would give."""
    dtype = sum_dtype(scores.emissions, scores.transitions, scores.start, scores.end, also)
    return scores.emissions.new_empty(shape, dtype=dtype)


def _path_shapes(scores: Scores, _backend: str, first_step: Tensor | None = None) -> tuple[Tensor, Tensor]:
    batch, time = scores.emissions.shape[:2]
    return scores.emissions.new_empty((batch, time), dtype=torch.int64), _empty_scores(scores, batch, also=first_step)


def _symbol_path_shapes(scores: Scores, _backend: str, symbols: Tensor) -> tuple[Tensor, Tensor]:
    return symbols.new_empty(symbols.shape, dtype=torch.int64), _empty_scores(scores, symbols.shape[0])


def _id_shapes(_name: str, ids: Tensor, *_: Any) -> Tensor:
    return ids.new_empty(ids.shape, dtype=torch.int64)


def _nbest_shapes(scores: Scores, _backend: str, n: int) -> tuple[Tensor, Tensor]:
    batch, time, _ = scores.emissions.shape
    return scores.emissions.new_empty((batch, n, time), dtype=torch.int64), _empty_scores(scores, batch, n)


def _marginal_shapes(scores: Scores, _backend: str) -> Tensor:
    return _empty_scores(scores, *scores.emissions.shape)


def _likelihood_shapes(scores: Scores, *_: Any) -> tuple[Tensor, Tensor]:
    batch, time, states = scores.emissions.shape
    return _empty_scores(scores, batch), _empty_scores(scores, batch * time, states)


def _gradient_shapes(scores: Scores, *_: Any) -> tuple[Tensor, ...]:
    edge = scores.emissions.shape[2:]
    shapes = (scores.emissions.shape, scores.transitions.shape, edge, edge)
    return tuple(_empty_scores(scores, *shape) for shape in shapes)


_PAIR = "(Tensor, Tensor)"
viterbi = _define(operator_impls.viterbi, _path_shapes, "", _PAIR)
viterbi_second_order = _define(operator_impls.viterbi_second_order, _path_shapes, ", Tensor? first_step", _PAIR)
nbest = _define(operator_impls.nbest, _nbest_shapes, ", int n", _PAIR)
marginals = _define(operator_impls.marginals, _marginal_shapes, "", "Tensor")
log_likelihood = _define(operator_impls.log_likelihood, _likelihood_shapes, ", Tensor? tags", _PAIR)
log_likelihood_backward = _define(
    operator_impls.log_likelihood_backward,
    _gradient_shapes,
    ", Tensor? tags, Tensor result, Tensor alphas, Tensor weights",
    "(Tensor, Tensor, Tensor, Tensor)",
)
# These two serve the modules of nn/, and their names in `torch.ops` are private.
viterbi_by_symbol = _define(
    operator_impls.viterbi_by_symbol, _symbol_path_shapes, ", Tensor symbols", _PAIR, prefix="_"
)
checked_ids = _register(
    "_checked_ids",
    "(str name, Tensor ids, Tensor? mask, SymInt limit) -> Tensor",
    operator_impls.checked_ids,
    _id_shapes,
)
