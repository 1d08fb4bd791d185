import pytest
from given import field, pipeline


def test_a_size_inside_an_amount_goes_to_the_size():
    assert field("size", "[QTY 1] [UNIT heaping cup] [SIZE small] [NAME figs]") == "heaping, small"


@pytest.mark.parametrize(
    ("marked", "comment"),
    [
        ("[QTY 1] [UNIT honest cup] [NAME figs]", "honest"),
        ("[NAME water] [QTY 80%]", "80%"),
        ("[NAME water] [QTY 70-80 %]", "70-80 %"),
        ("[QTY 2 70%] [NAME bars]", "70%"),
        ("[QTY 1/0] [NAME figs]", "1/0"),
    ],
)
def test_leftover_words(marked, comment):
    assert field("comment", marked) == comment


@pytest.mark.parametrize(
    ("marked", "comment"),
    [
        ("[QTY 2] [UNIT cups] [NAME water], [QTY 30] [UNIT C]", "30 C"),
        ("[QTY 1] [UNIT lb] [NAME shrimp] ([QTY 12-15] [UNIT per pound]), [COMMENT raw]", "12-15 per pound, raw"),
    ],
)
def test_void_amounts(marked, comment):
    assert field("comment", marked) == comment
    assert len(field("amounts", marked)) == 1


def test_unlabelled_words():
    assert field("comment", "[QTY 2] [UNIT cup](s) of very ripe [NAME figs]") == "very ripe"


def test_a_comment_of_fillers_is_left_out():
    assert field("comment", "[QTY 1/2] [COMMENT of a] [NAME fig], [COMMENT ripe]") == "ripe"


def test_a_percent_sign_in_no_span_is_kept():
    assert field("comment", "[NAME water] [COMMENT 80]%") == "80%"


def test_a_plain_line_is_changed_by_no_rule():
    assert pipeline("[QTY 2] [UNIT cups] [NAME figs], [PREP halved]").changes(0) == {}
