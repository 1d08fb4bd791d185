import pytest
from given import field


def amounts(marked):
    """Each as its quantity, or its range, and its unit."""
    return [
        ((each["quantity"], each["quantity_max"]) if each["quantity_max"] else each["quantity"], each["unit"])
        for each in field("amounts", marked)
    ]


@pytest.mark.parametrize(
    ("written", "quantity"),
    [
        ("1 1/3", 1.333333),
        ("1-1/2", 1.5),
        ("11/2", 1.5),
        ("1¹⁄₂", 1.5),
        ("4 and 1/4", 4.25),
        ("one and three quarters", 1.75),
        ("half a dozen", 6),
        ("0,5", 0.5),
        ("2,000", 2000),
        ("1 1/2 - 2", (1.5, 2)),
        ("2 to 3 dozen", (24, 36)),
        ("ثلاثة أرباع", 0.75),
    ],
)
def test_read_quantities(written, quantity):
    assert amounts(f"[QTY {written}] [NAME figs]") == [(quantity, None)]


@pytest.mark.parametrize(
    ("written", "unit"),
    [
        ("T", "tablespoon"),
        ("t", "teaspoon"),
        ("fl. oz", "fluid ounce"),
        ("teasoon", "teaspoon"),
        ("large zorks", "zorks"),
        ("ملعقة كبيرة", "tablespoon"),
    ],
)
def test_read_units(written, unit):
    assert field("unit", f"[QTY 2] [UNIT {written}] [NAME figs]") == unit


@pytest.mark.parametrize(
    ("marked", "paired"),
    [
        ("[QTY 2] ([QTY 14] [UNIT oz]) [UNIT cans]", [(2, "can"), (14, "ounce")]),
        ("[QTY 2-15] [UNIT oz cans]", [(2, "can"), (15, "ounce")]),
        ("[QTY 400] [UNIT g] to [QTY 500] [UNIT g]", [((400, 500), "gram")]),
        ("[QTY 1] [UNIT cup] [QTY and a half]", [(1.5, "cup")]),
        ("a [UNIT pinch]", [(1, "pinch")]),
        ("[UNIT pinch]", [(None, "pinch")]),
        ("[QTY 1.500] [UNIT g]", [(1500, "gram")]),
        ("[QTY 1,250] [UNIT kg]", [(1.25, "kilogram")]),
        ('[QTY 1] [QTY 2]" [UNIT knob]', [(1, "knob"), (2, "inch")]),
        ("[UNIT فص] [NAME ثوم] [QTY واحد]", [(1, "clove")]),
    ],
)
def test_pair_amounts(marked, paired):
    assert amounts(marked) == paired


@pytest.mark.parametrize(
    ("marked", "found"),
    [
        ("[QTY 1] [NAME sprig] [COMMENT or 2 tsp dried]", [(1, None), (2, "teaspoon")]),
        ("[QTY 1] [UNIT cup] [COMMENT plus 2 tsp] [NAME oil]", [(1, "cup"), (2, "teaspoon")]),
        ("[QTY 1] [NAME egg] [COMMENT plus 2 yolks]", [(1, None)]),
        ("[NAME بيضتين]", [(2, None)]),
    ],
)
def test_amounts_in_comments_and_names(marked, found):
    assert amounts(marked) == found


@pytest.mark.parametrize(
    ("marked", "roles"),
    [
        ("[QTY 2] ([QTY 14] [UNIT oz]) [UNIT cans] [NAME figs]", ["main", "each"]),
        ("[QTY 1] [UNIT cup] ([QTY 240] [UNIT ml]) [NAME oil]", ["main", "same"]),
        ("[QTY 1] [UNIT lb] [QTY 4] [UNIT oz] [NAME figs]", ["main", "plus"]),
        ("[QTY 1] [UNIT cup] minus [QTY 2] [UNIT tbsp] [NAME oil]", ["main", "minus"]),
        ("[QTY 1] [NAME sprig] [COMMENT or 2 tsp dried]", ["main", "or"]),
        ("[QTY 1] [NAME egg] and [QTY 2] [NAME yolks]", ["main", "other"]),
    ],
)
def test_find_roles(marked, roles):
    assert field("amount_roles", marked) == roles


@pytest.mark.parametrize(
    ("marked", "total"),
    [
        ("[QTY 2] ([QTY 14] [UNIT oz]) [UNIT cans] [NAME figs]", (28, "ounce")),
        ("[QTY 1] [UNIT lb] [QTY 4] [UNIT oz] [NAME figs]", (1.25, "pound")),
        ("[QTY 2] [QTY 9] [UNIT inch] [NAME crusts]", (2, None)),
        ("[NAME salt]", (None, None)),
    ],
)
def test_find_totals(marked, total):
    assert (field("total_quantity", marked), field("total_unit", marked)) == total


@pytest.mark.parametrize(
    ("marked", "is_approximate"),
    [
        ("about [QTY 2] [UNIT cups] [NAME figs]", True),
        ("[QTY 2] [UNIT cups] [NAME figs] ([COMMENT approx].)", True),
        ("[QTY 2] [UNIT cups] [NAME figs] [COMMENT or so]", True),
        ("[QTY 2] [NAME figs], [COMMENT about the size of an egg]", False),
    ],
)
def test_is_approximate(marked, is_approximate):
    assert field("approximate", marked) is is_approximate


@pytest.mark.parametrize(("remark", "is_optional"), [("optional", True), ("not optional", False), ("ripe", False)])
def test_is_optional(remark, is_optional):
    assert field("optional", f"[NAME figs] ([COMMENT {remark}])") is is_optional
