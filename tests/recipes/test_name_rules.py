import pytest
from given import field

pytestmark = pytest.mark.usefixtures("with_and_without_numba")


@pytest.mark.parametrize(
    ("marked", "names"),
    [
        ("[NAME butter or olive oil]", ["butter", "olive oil"]),
        ("[NAME chicken or vegetable stock]", ["chicken stock", "vegetable stock"]),
        ("[NAME chicken], [NAME beef or vegetable stock]", ["chicken stock", "beef stock", "vegetable stock"]),
        ("[NAME water or chicken stock]", ["water", "chicken stock"]),
        ("[NAME red or green bell peppers]", ["red bell peppers", "green bell peppers"]),
        ("[NAME skinless], [NAME boneless chicken]", ["skinless boneless chicken"]),
        ("[NAME salt and] [PREP freshly ground] [NAME black pepper]", ["salt", "black pepper"]),
        ("[NAME half and half]", ["half and half"]),
        ("[NAME tomatoes with basil and garlic]", ["tomatoes with basil and garlic"]),
        ("[NAME double] ([NAME heavy]) [NAME cream]", ["double cream", "heavy cream"]),
        ("[NAME warm] ([COMMENT or hot]) [NAME water]", ["warm water"]),
        ("[NAME fresh] [COMMENT or 2 tsp dried] [NAME thyme]", ["fresh thyme"]),
        ("[NAME cream] of [NAME tartar]", ["cream of tartar"]),
        ("[NAME shirataki] ([NAME konjac noodles])", ["shirataki", "konjac noodles"]),
        ("[NAME سماق وزعتر]", ["سماق", "زعتر"]),
        ("[NAME or]", ["or"]),
        ("[QTY 2]", []),
    ],
)
def test_split_names(marked, names):
    assert field("names", marked) == names


@pytest.mark.parametrize(
    ("marked", "name"),
    [
        ("[QTY 1] [UNIT lb] ([COMMENT 10-12 count clams])", "clams"),
        ("[QTY 1] [UNIT cup] [PREP well whisked curd]", "curd"),
        ("[QTY 1] [UNIT tsp] [COMMENT of almond extract]", "almond extract"),
        ("[QTY 200] [UNIT g] [PREP Tenderstem trimmed and halved]", "Tenderstem"),
        ("[COMMENT Garnish]: [COMMENT chives]", "chives"),
        ("[NAME fresh] [COMMENT or 1 tsp dried thyme]", "fresh thyme"),
        ("[NAME figs] [COMMENT or 1 cup dried dates]", "figs"),
        ("[QTY 1] [UNIT cup] [PREP finely chopped]", None),
        ("[QTY 1] [PREP sliced into rings]", None),
        ("[QTY 1] [UNIT cup] [COMMENT plus more for dusting]", None),
        ("[QTY 2] [PREP bones removed]", None),
        ("[COMMENT For the] [COMMENT sauce]", None),
    ],
)
def test_recover_names(marked, name):
    assert field("name", marked) == name


@pytest.mark.parametrize(
    ("marked", "name", "comment"),
    [
        ("[NAME milk of choice]", "milk", "of choice"),
        ("[NAME your favorite salsa]", "salsa", "your favorite"),
        ("[NAME figs about 5 figs]", "figs", "about 5 figs"),
        ("[NAME extra flour]", "flour", "extra"),
        ("[NAME extra virgin olive oil]", "extra virgin olive oil", None),
    ],
)
def test_trim_names(marked, name, comment):
    assert (field("name", marked), field("comment", marked)) == (name, comment)
