"""`HMM` and `TransferHMM` refuse wrong arguments, and say what is wrong."""

import pytest
import torch
from hmm_cases import K, P, V, batch_for, random_model

from torch_hmm import HMM, InputError, TransferHMM


@pytest.fixture(params=[HMM, TransferHMM], ids=["plain", "transfer"])
def model(request):
    return random_model(request.param)


@pytest.mark.parametrize("method", ["decode", "log_likelihood", "marginals", "fit"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"symbols": torch.full((6, 4), V)}, "symbols must be from 0 to 3, but holds 4"),
        ({"symbols": torch.full((6, 4), -1)}, "holds -1"),
        ({"symbols": torch.zeros(6, 4)}, "symbols must hold integers"),
        ({"symbols": torch.zeros(4).long()}, r"\[batch, time\], not \[4\]"),
        ({"symbols": [[0, 1], [2]]}, "symbols must be a tensor .*, not a list of 2 rows with 1 to 2 items"),
        ({"mask": torch.ones(4, 6).bool()}, r"mask must have shape \[6, 4\], not \[4, 6\]"),
        ({"mask": torch.ones(6, 4, device="meta")}, "mask is on meta, but the model is on cpu"),
        ({"backend": "cuda"}, "unknown backend"),
    ],
)
def test_a_wrong_batch_is_refused_with_its_sizes(model, method, change, message):
    with pytest.raises(InputError, match=message):
        getattr(model, method)(**batch_for(model) | change)


IDS = torch.zeros(1, 2).long()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: HMM(0, 3), "num_states must be a whole number from 1 up, not 0"),
        (lambda: TransferHMM(1, 1, 2.5), "num_tags"),
        (lambda: HMM(K, V).fit(IDS, IDS + K), "states must be from 0 to 2, but holds 3"),
        (lambda: HMM(K, V).fit(IDS, IDS, iterations=3), "iterations are for Baum-Welch"),
        (lambda: HMM(K, V).fit(IDS, IDS, smoothing=-1), "smoothing must be a number from 0 up"),
        (lambda: HMM(K, V).fit(IDS, mask=IDS), "no token to fit on"),
        (lambda: HMM(K, V).sample(-1, 2), "not -1 and 2"),
        (lambda: TransferHMM(K, V, P).decode(IDS, tags=IDS + P), "tags must be from 0 to 1, but holds 2"),
        (lambda: TransferHMM(K, V, P).decode(IDS, tags=IDS, emission_weight=0), "above 0"),
        (lambda: TransferHMM(K, V, P).sample(3, 3, tags=IDS), r"\[3, 3\], not \[1, 2\]"),
        (lambda: HMM.from_probabilities([1], [[1]], [[0.5, 0.4]]), "emissions must add up to 1.* 0.9"),
        (lambda: HMM.from_probabilities([1], [[1]], [[-0.7, -0.7]]), "not their logs"),
        (lambda: HMM.from_probabilities([1, 0], [[1]], [[1]]), r"start must have shape \[1\], not \[2\]"),
        (lambda: HMM.from_probabilities([1], [[1]], [[1], [0.5, 0.5]]), "length 1"),
        (lambda: TransferHMM.from_probabilities([1], [[1]], [[1]]), r"\[P, K, V\], not \[1, 1\]"),
    ],
)
def test_other_wrong_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
