"""`torch_hmm.HMM` beside hmmlearn's `CategoricalHMM`, from the same ids and tables, with a check that they agree."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from common import Row, medians, rate
from decoders import LINES, SUSTAINED
from hmmlearn.hmm import CategoricalHMM

import torch_hmm

STATES = 15
SYMBOLS = 6000
ITERATIONS = 5
IMPLEMENTATIONS = ("log", "scaling")


def run(lines: list[str], rounds: int) -> Iterator[Row]:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    lengths = torch_hmm.load("en", "cpu").encode(lines[:LINES]).mask.sum(1).clamp(min=1)
    mask = torch.arange(int(lengths.max())) < lengths[:, None]  # one batch, unsorted, padded to its longest row
    torch.manual_seed(0)
    symbols, _ = torch_hmm.HMM(STATES, SYMBOLS).sample(*mask.shape)
    initial = torch_hmm.HMM(STATES, SYMBOLS).requires_grad_(False)
    tables = [table.double().softmax(-1) for table in (initial.start, initial.transitions, initial.emissions)]
    peer_data = symbols[mask].numpy()[:, None], lengths.numpy()
    tokens = int(lengths.sum())

    def peer(implementation: str) -> CategoricalHMM:
        settings = {"n_iter": ITERATIONS, "tol": -np.inf, "init_params": "", "implementation": implementation}
        model = CategoricalHMM(STATES, n_features=SYMBOLS, **settings)
        model.startprob_, model.transmat_, model.emissionprob_ = (table.numpy().copy() for table in tables)
        return model

    def fit_ours() -> torch_hmm.HMM:
        model = torch_hmm.HMM.from_probabilities(*(table.float() for table in tables))
        return model.fit(symbols, mask=mask, iterations=ITERATIONS)

    def fit_peer(implementation: str) -> CategoricalHMM:
        return peer(implementation).fit(*peer_data)

    def compared(work: str, runs: dict, times: int) -> Row:
        seconds = medians(runs, rounds, SUSTAINED)
        fastest = min(seconds[name] for name in IMPLEMENTATIONS)
        ours, theirs = (rate(tokens * times, each, "tokens") for each in (seconds["ours"], fastest))
        return Row(f"{work}, K = {STATES}, V = {SYMBOLS:,}", ours, f"hmmlearn: {theirs}", fastest / seconds["ours"])

    np.testing.assert_allclose(fit_ours().emissions.exp().detach(), fit_peer("scaling").emissionprob_, rtol=1e-3)
    fits = {"ours": fit_ours} | {name: partial(fit_peer, name) for name in IMPLEMENTATIONS}
    yield compared("`HMM.fit` by Baum-Welch", fits, ITERATIONS)

    decoders = {"ours": partial(initial.decode, symbols, mask)}
    decoders |= {name: partial(peer(name).decode, *peer_data) for name in IMPLEMENTATIONS}
    # The peer sums in float64, and may break a near tie the other way.
    if (decoders["ours"]()[0][mask].numpy() != decoders["log"]()[1]).mean() > 0.001:
        raise SystemExit("hmmlearn returns other paths")
    yield compared("`HMM.decode` from ids", decoders, 1)
