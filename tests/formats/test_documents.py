"""YAML, XML, Cooklang and the classes of a web page."""

import pytest
from corpus_samples import texts
from helpers import write

from torch_hmm.formats.readers import documents

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("text", ["1/2", "no", "010", "1:30", "1.50", "1e3", "2024-01-02", "0x1F", "true", "="])
def test_text_in_yaml_stays_text(cli, tmp_path, text):
    path = write(tmp_path / "in.yaml", f"id: {text}\ningredients:\n- {text}\n")
    assert cli("tag", path, "--keep", "id", "--fields", "text").records == [{"text": text, "id": text}]


YAML = {
    "ingredients: [oil]\n---\n---\ningredients: |\n  2 figs\n  salt\n": ["oil", "2 figs", "salt"],
    "recipes:\n- ingredients: [oil]\n- ingredients: [salt]": ["oil", "salt"],
    "ingredients:\n- &a {amount: 1/2, unit: cup, name: rye}\n- {<<: *a, name: oil}": ["1/2 cup rye", "1/2 cup oil"],
    "ingredients:\n- rye: 2 cups\n- 2 eggs: beaten\n- salt: to taste\n- oil:\n- dill: a pinch": [
        *("2 cups rye", "2 eggs: beaten", "salt: to taste", "oil", "dill: a pinch")
    ],
    "ingredients:\n- leeks: {amounts: [{amount: 2, unit: ~}], processing: [sliced]}": ["2 leeks, sliced"],
    "ingredients:\n  rye: {amount: 2, unit: cups}\n  eggs: {amount: 3}": ["2 cups rye", "3 eggs"],
    "ingredients:\n- {quantity: 1, note: salt, disableAmount: true}\n- {quantity: 0, name: oil}": ["salt", "oil"],
    "ingredients:\n- salt\n- Optional: dill": ["salt", "Optional: dill"],
    "ingredients:\n  rye: 2 cups\n  salt: to taste\n  oil:": ["2 cups rye", "salt: to taste", "oil"],
    "ingredients:\n  Dough: {rye: 2 cups, eggs: 2}\n  Top: {oil: 1 tbsp}": ["2 cups rye", "2 eggs", "1 tbsp oil"],
    "ingredients:\n- {text: salt, weight: 3.5}": ["salt"],
    "Zutaten:\n- {Menge: 600, Einheit: g, Zutat: Sellerie}": ["600 g Sellerie"],
}
XML = {
    "<ingredients><item>oil</item><item>2 figs</item></ingredients>": ["oil", "2 figs"],
    "<ingredients><li>oil</li></ingredients>": ["oil"],
    '<ingredients type="all">\n  oil\n  2 figs<br/>salt\n</ingredients>': ["oil", "2 figs", "salt"],
    '<ingredient amount="2" unit="cups">rye</ingredient><ingredient>oil</ingredient>': ["2 cups rye", "oil"],
    '<ingredient><amount unit="g">600</amount><name>rye</name></ingredient>': ["600 g rye"],
    "<ingredient>&frac12; cup <b>rye</b> &amp; oil</ingredient>": ["½ cup rye & oil"],
    '<ingredients xmlns="urn:a"><ingredient><![CDATA[a < b & c]]></ingredient></ingredients>': ["a < b & c"],
    '<ingredient amount="1" unit="can">14 oz figs</ingredient>': ["1 can 14 oz figs"],
    '<IngR name="salt & pepper"/>': ["salt & pepper"],
    "<rezept><zutaten><zutat>Ei</zutat></zutaten></rezept>" * 2: ["Ei", "Ei"],
    "<ingredients><name>rye</name><qty>2</qty></ingredients>": ["2 rye"],
    "<ingredients><ing><item>a</item></ing><ing-div><title>Top</title><ing><item>b</item></ing></ing-div>"
    "<ing><item>c</item></ing></ingredients>": ["a", "b", "c"],
    "<ing><amt><qty><range><q1>1</q1><q2>2</q2></range></qty><size>large</size></amt><item>leeks</item></ing>": [
        "1-2 large leeks"
    ],
    "<ing><amt><qty>1 <frac><n>1</n><d>2</d></frac></qty><unit>cups</unit></amt><item>rye</item><prep>sifted</prep>"
    "<alt-ing><amt><qty>2</qty></amt><item>figs</item></alt-ing></ing>": ["1 1/2 cups rye, sifted or 2 figs"],
}
COOKLANG = {
    "Add @salt, @black pepper{} and @oil to the #big pan{} for ~{2%min}.": ["salt", "black pepper", "oil"],
    "@rye{1/2%cup} -- or @oats\n[- not\n@figs{2} -] @oil{ 2 % tbsp }": ["1/2 cup rye", "2 tbsp oil"],
    ">> by: @cook\n> A note on @figs\n== With @figs ==\nAsk me@example.org, \\@home: @oil": ["oil"],
    "@onion{1}(finely diced) @?thyme @-salt @white wine|wine{1%cup}": [
        *("1 onion, finely diced", "thyme, optional", "salt", "1 cup white wine")
    ],
    "@rye{200%g}, then @&rye and @&rye{50%g}. Rest the @&(~1)dough{}.": ["200 g rye", "50 g rye"],
    "@./sauces/Pesto{=150%g} @milk{1*%cup} @eggs{2|4} @olive\noil{}": [
        "150 g Pesto",
        "1 cup milk",
        "2 eggs",
        "olive oil",
    ],
    "@crème fraîche{2%EL} und @Öl. 5 @ 3": ["2 EL crème fraîche", "Öl"],
}
HTML = {
    '<ul><li class="a p-ingredient">2 <b>fig</b>s<li class="p-ingredient">oil</ul>': ["2 figs", "oil"],
    '<li class="wprm-recipe-ingredient"><span class="n">2</span><span class="u">cups</span> rye</li>': ["2 cups rye"],
    '<div class="recipe-ingredients"><h2>Needs</h2><ul><li>oil</ul><h3>Top</h3><ul><li>salt</ul></div>': [
        "oil",
        "salt",
    ],
    '<ul class="ingredients"><li>2 cups <a class="ingredient">rye</a></li></ul>': ["2 cups rye"],
    '<div class="ingredient"><ul><li>oil</li><li>salt</li></ul></div>': ["oil", "salt"],
    '<p id="ingredients">oil<br>salt</p>': ["oil", "salt"],
    '<table class="ingredients"><tr><td>2<td>figs<tr><td><td>oil</table>': ["2 figs", "oil"],
    '<div class="tag-ingredient"><p>Hello</p><p class="ingredient">oil</p></div>': ["oil"],
    '<meta itemprop="recipeIngredient" content="oil"><p class="ingredient">salt</p>': ["oil"],
    "<div>" * 2000 + '<script type="application/ld+json">{"recipeIngredient": ["oil"]}</script>': ["oil"],
}


@pytest.mark.parametrize(
    ("name", "content", "want"),
    [
        *(("in.yml", content, want) for content, want in YAML.items()),
        *(("in.xml", f"<recipe><title>A</title>{content}</recipe>", want) for content, want in XML.items()),
        *(("in.cook", content, want) for content, want in COOKLANG.items()),
        *(("in.html", f"<html><body>{content}</body></html>", want) for content, want in HTML.items()),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_lines_of_a_document(cli, tmp_path, name, content, want):
    assert texts(cli("tag", write(tmp_path / name, content))) == want


MASTERCOOK = """<?xml version="1.0" standalone="yes" encoding="ISO-8859-1"?>
<!DOCTYPE mx2 SYSTEM "mx2.dtd">
<mx2 source="MasterCook"><Summ><Nam>Pie</Nam><Nam>Dip</Nam></Summ>
<RcpE name="Pie" author="" img=""><Serv qty="6"/><IngR name="9" crust" qty="1"><IPrp>\nbaked\n</IPrp></IngR></RcpE>
<RcpE name="Dip"><IngR name="crème" unit="cup" qty="1/2"></IngR></RcpE></mx2>"""


@pytest.mark.parametrize(
    ("name", "content", "key"),
    [
        ("in.mx2", MASTERCOOK.encode("latin-1"), "name"),
        (
            "in.xml",
            '<recipeml version="0.5"><recipe><head><title>Pie</title></head><ingredients><ing>1 9" crust, baked</ing>'
            "</ingredients></recipe><recipe><head><title>Dip</title></head><ingredients><ing>1/2 cup crème</ing>"
            "</ingredients></recipe></recipeml>",
            "head.title",
        ),
        (
            "in.html",
            '<html><div class="recipe"><div id="name">Pie</div><li class="recipeIngredient">1 9" crust, baked</div>'
            '<div class="recipe"><div id="name">Dip</div><li class="recipeIngredient">1/2 cup crème</div></html>',
            "name",
        ),
    ],
    ids=["mastercook", "recipeml", "copymethat"],
)
def test_each_recipe_of_an_export_is_a_row(cli, tmp_path, name, content, key):
    ran = cli("tag", write(tmp_path / name, content), "--keep", key, "--fields", "text")
    assert [tuple(each.values()) for each in ran.records] == [('1 9" crust, baked', "Pie"), ("1/2 cup crème", "Dip")]


@pytest.mark.parametrize("head", ["---\ntitle: Pie -- @home\n---\n", ">> title: Pie -- @home\n"])
def test_the_metadata_of_cooklang_can_be_kept(cli, tmp_path, head):
    ran = cli("tag", write(tmp_path / "in.cook", f"{head}Add @oil."), "--keep", "title", "--fields", "text")
    assert ran.records == [{"text": "oil", "title": "Pie -- @home"}]


def test_xml_is_read_in_the_encoding_that_it_declares(cli, tmp_path):
    content = '<?xml version="1.0" encoding="windows-1251"?><r><ingredient>2 стакана муки</ingredient></r>'
    assert texts(cli("tag", write(tmp_path / "in.xml", content.encode("cp1251")))) == ["2 стакана муки"]


def repeated_aliases(form):
    return "a0: &a0 {k: salt}\n" + "".join(
        f"a{n}: &a{n} {form % ', '.join([f'*a{n - 1}'] * 9)}\n" for n in range(1, 12)
    )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("in.yaml", repeated_aliases("[%s]"), "aliases expand"),
        ("in.yaml", repeated_aliases("{<<: [%s]}"), "aliases expand"),
        ("in.yaml", "ingredients: &a [*a]", "Circular"),
        ("in.yaml", "[" * 200 + "]" * 200, "100 levels"),
        ("in.yaml", "ingredients: !!python/tuple [oil]", "python/tuple"),
        ("in.yaml", "ingredients:\n- oil\n salt: [", "line 3"),
        ("in.xml", '<!DOCTYPE r [<!ENTITY a "oil">]><r><ingredient>&a;</ingredient></r>', "declares entities"),
        ("in.xml", '<!DOCTYPE r [<!ENTITY a SYSTEM "other.txt">]><r><text>&a;</text></r>', "declares entities"),
        ("in.xml", "<r><ingredients>" + "<qty>1</qty><item>fig</item>" * 2 + "</ingredients></r>", "ingredients.item"),
        ("in.xml", "<a>" * 5000 + "</a>" * 5000, "100 levels"),
        ("in.xml", "<r>\n<ingredient>oil</r>", "line 2"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_or_unbounded_document_is_refused(cli, tmp_path, name, content, cause):
    assert cause in cli("tag", write(tmp_path / name, content)).refusal()


def test_a_large_document_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "MAX_BYTES", 100)
    assert "too large" in cli("tag", write(tmp_path / "in.yaml", "- salt\n" * 100)).refusal()


def test_a_broken_document_among_others_gets_an_error(cli, tmp_path):
    write(tmp_path / "a.xml", "<r>")
    write(tmp_path / "b.yaml", "ingredients: [oil]")
    assert ["error" in record for record in cli("tag", tmp_path).records] == [True, False]


def test_a_config_beside_the_data_is_left_out_with_a_note(cli, tmp_path):
    write(tmp_path / "_config.yml", "theme: plain")
    write(tmp_path / "a.csv", "text\noil")
    ran = cli("tag", tmp_path)
    assert texts(ran) == ["oil"]
    assert "_config.yml" in ran.err
