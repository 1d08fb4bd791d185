"""The CRF head."""

import itertools
import re

import pytest
import torch

from torch_hmm import CRF, InputError

BIO = ["O", "B-X", "I-X", "B-Y", "I-Y"]
BIOES = ["O", "B-X", "I-X", "E-X", "S-X", "B-Y", "E-Y"]
BILOU = ["O", "B-X", "I-X", "L-X", "U-X"]
# Each scheme's sequences, written independently of the code under test.
GRAMMARS = [
    (BIO, r"(O |B-(\w) (I-\2 )*)*"),
    (BIOES, r"(O |S-\w |B-(\w) (I-\2 )*E-\2 )*"),
    (BILOU, r"(O |U-\w |B-(\w) (I-\2 )*L-\2 )*"),
]


def test_the_crf_layer_learns_from_context_alone():
    torch.manual_seed(0)
    context = torch.randint(3, (40, 6))
    tags = torch.cat([torch.zeros(40, 1).long(), context[:, :-1]], 1)
    crf, emissions = CRF(3, num_contexts=3), torch.zeros(40, 6, 3)
    optimiser = torch.optim.SGD(crf.parameters(), lr=1)
    for _ in range(30):
        optimiser.zero_grad()
        crf.loss(emissions, tags, context=context).backward()
        optimiser.step()
    assert torch.equal(crf.decode(emissions, context=context)[0], tags)


@pytest.mark.parametrize(("labels", "grammar"), GRAMMARS)
def test_from_labels_allows_just_the_paths_of_its_scheme(labels, grammar):
    paths = torch.tensor(list(itertools.product(range(len(labels)), repeat=3)))
    is_legal = torch.tensor([bool(re.fullmatch(grammar, "".join(f"{labels[tag]} " for tag in path))) for path in paths])
    crf = CRF.from_labels(labels)
    decoded, _ = crf.decode(torch.nn.functional.one_hot(paths).float())
    assert torch.equal((decoded == paths).all(1), is_legal)
    losses = crf(torch.zeros(len(paths), 3, len(labels))[is_legal], paths[is_legal])
    torch.testing.assert_close(losses, is_legal.sum().log().expand_as(losses))


def test_a_constrained_crf_trains_under_adam_with_weight_decay():
    crf = CRF.from_labels(BIO, num_contexts=2)
    tags = torch.tensor([[1, 2, 0, 3, 4]])
    emissions = torch.zeros(1, 5, 5)
    context = torch.tensor([[0, 0, 1, 1, 1]])
    optimiser = torch.optim.Adam(crf.parameters(), lr=0.3, weight_decay=0.01)
    for _ in range(30):
        optimiser.zero_grad()
        crf.loss(emissions, tags, context=context).backward()
        optimiser.step()
    assert all(parameter.isfinite().all() for parameter in crf.parameters())
    assert torch.equal(crf.decode(emissions, context=context)[0], tags)


@pytest.mark.parametrize(
    ("labels", "path", "message"),
    [
        (BIO, [0, -100, 2], "row 1 step from O to I-X"),
        (BIO, [4, 0, 0], "from the start to I-Y"),
        (BIOES, [0, 0, 1], "from B-X to the end"),
    ],
)
def test_right_tags_that_break_the_scheme_are_refused(labels, path, message):
    with pytest.raises(InputError, match=message):
        CRF.from_labels(labels).loss(torch.zeros(2, 3, len(labels)), torch.tensor([[0, 0, 0], path]))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["O", "NOUN"], "'NOUN' is neither"),
        (["O", "I-X"], "'I-X' could never be used"),
        (["O", "B-X", "O"], "listed twice"),
        ({0: "O"}, "0 is neither"),
        ("O", "not one string"),
        ([], "1 or more"),
    ],
)
def test_labels_of_no_scheme_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        CRF.from_labels(labels)


@pytest.mark.parametrize("crf", [CRF(5), CRF.from_labels(BIO)])
def test_a_released_state_dict_loads(crf):
    released = {"transitions": torch.ones(5, 5), "start": torch.ones(5), "end": torch.ones(5)}
    crf.load_state_dict(released)
    torch.testing.assert_close(dict(crf.state_dict()), released)


def test_the_constraints_outlive_the_meta_device():
    with torch.device("meta"):
        crf = CRF.from_labels(BIO)
    crf.to_empty(device="cpu").load_state_dict(CRF(5).state_dict())
    assert crf.decode(torch.tensor([[[0.0, 1, 9, 0, 0]]]))[0].tolist() == [[1]]


@pytest.mark.parametrize(("reduction", "bits"), [("none", [2, 1]), ("sum", 3), ("mean", 1.5), ("token_mean", 1)])
def test_reductions(reduction, bits):
    arguments = torch.zeros(2, 3, 2), torch.tensor([[0, -100, 1], [1, 0, 0]]), torch.tensor([[1, 1, 1], [1, 0, 0]])
    want = torch.tensor(bits) * torch.tensor(2).log()
    torch.testing.assert_close(CRF(2).loss(*arguments, reduction=reduction), want)
    torch.testing.assert_close(CRF(2)(*arguments, reduction=reduction), want)


def test_an_unknown_reduction_is_refused():
    with pytest.raises(InputError, match="token_mean, not 'average'"):
        CRF(2).loss(torch.zeros(1, 1, 2), torch.zeros(1, 1).long(), reduction="average")


@pytest.mark.slow
def test_a_constrained_loss_compiles_with_a_transformers_batch():
    crf = CRF.from_labels(BIO)
    arguments = (
        torch.randn(2, 3, 5),
        torch.tensor([[-100, 1, 2], [-100, 0, -100]]),
        torch.tensor([[1, 1, 1], [1, 1, 0]]),
    )
    compiled = torch.compile(crf.loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(*(loss(*arguments, reduction="token_mean") for loss in (compiled, crf.loss)))
