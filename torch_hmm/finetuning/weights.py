"""Changes a layer's feature weights so that it tags the corrected lines right.

The change Δ minimises

    Σ_lines  line weight · −log P(gold states | line; weights + Δ)  +  Σ_features  (L2 + PER_COUNT · count) · |Δ|²

where a feature's count is how often training saw it. So a feature such as "is a number" hardly moves, and a rare
word takes most of the change. Only the features of the corrected lines move at all.
"""

from itertools import islice

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.likelihood import log_probability
from torch_hmm.chain.problem import Chain
from torch_hmm.models.crf_training import DesignMatrix
from torch_hmm.models.lbfgs import descend

_L2 = 0.1
_L2_PER_COUNT = 0.01
_LINE_WEIGHT = 10.0
# If a line's gold path does not win by the margin after a round, the line's weight is multiplied by this.
_GROWTH = 3.0
_MAX_ROUNDS = 8
_STEPS_PER_ROUND = 40


def weight_changes(chain: Chain, gold: Tensor, design: DesignMatrix, counts: Tensor, margin: float) -> Tensor:
    """[features, K]: what to add to the weights of the features of `design`.

    Args:
        chain: the layer's present scores for the corrected lines.
        gold: their gold states [tokens].
        counts: how often training saw each feature [features].
        margin: by how much each gold state must come out ahead of the others.
    """
    l2 = (_L2 + _L2_PER_COUNT * counts)[:, None]  # [features, 1]
    # L-BFGS works on scaled changes, along which the loss is about equally curved.
    scale = (2 * l2 + design.counts[:, None]).rsqrt()
    scaled = torch.zeros(len(counts), chain.states)
    line_weights = torch.full((len(chain.rows),), _LINE_WEIGHT)
    with_margin = chain.emissions - margin * torch.nn.functional.one_hot(gold, chain.states)

    def objective(point: Tensor) -> tuple[float, Tensor]:
        with torch.enable_grad():
            point = point.view_as(scaled).detach().requires_grad_()
            changes = point * scale
            changed = chain._replace(emissions=with_margin + design(changes))
            # A line whose gold path the model forbids has the log probability -inf, and cannot be learned.
            losses = -log_probability(changed, gold).nan_to_num(neginf=0)
            loss = (line_weights * losses).sum() + (l2 * changes.square()).sum()
            (gradient,) = torch.autograd.grad(loss, point)
        return float(loss.detach()), gradient.flatten()

    for _ in range(_MAX_ROUNDS):
        for _ in islice(descend(objective, scaled.view(-1)), _STEPS_PER_ROUND):
            pass
        best, _ = backends.decode(chain._replace(emissions=with_margin + design(scaled * scale)))
        still_wrong = chain.rows.owner[best != gold].unique()
        if not len(still_wrong):
            break
        line_weights[still_wrong] *= _GROWTH
    return scaled * scale
