"""Cooklang. A file is one row: its metadata, and a line for each ingredient, so `@oil{2%tbsp}` is `2 tbsp oil`."""

import re
from functools import partial

from torch_hmm.formats.readers import documents, yaml_files

_FRONT_MATTER = re.compile(r"\s*---[ \t]*\n(.*?)^---[ \t]*$", re.DOTALL | re.MULTILINE)
_METADATA = re.compile(r"^>>([^:\n]+):(.*)", re.MULTILINE)
# Metadata, notes, section titles, comments, escaped characters and e-mail addresses.
_IGNORED = re.compile(r"^[>=].*|\[-(?s:.*?)(?:-\]|\Z)|(?<!-)--(?!-).*|\\.|(?<=[a-z\d])@[\w-]+\.[a-z]+", re.MULTILINE)
_INGREDIENT = re.compile(
    r"@([@&?+-]{0,5})(\([=~\d]+\))?"  # modifiers, and a reference to the result of an earlier step
    r"""(?:([^\s@#~{}][^@#~{}]*)\{([^{}]*)\}|([^\s.,;:!?()\[\]{}@#~*/"“”«»…،]+))"""  # a name and its amount, or a word
    r"(?:\(([^()]*)\))?"  # a note
)


def _load(source: str) -> list[dict]:
    front = _FRONT_MATTER.match(source)
    recipe = next((each for each in yaml_files.load(front[1] if front else "") if isinstance(each, dict)), {})
    recipe |= {key.strip(): value.strip() for key, value in _METADATA.findall(source)}
    lines = recipe["ingredients"] = []
    steps = _IGNORED.sub("", source[front.end() if front else 0 :])
    for modifiers, earlier_step, name, amount, word, note in _INGREDIENT.findall(steps):
        if not earlier_step and (amount.strip() or "&" not in modifiers):  # else it only mentions a food again
            quantity, _, unit = amount.partition("%")
            name = re.sub(r"^\.\.?/(.*/)?|\|.*", "", name or word)  # the folder of another recipe, and an alias
            line = f"{quantity.partition('|')[0].strip(' =*')} {unit} {name}"  # `2|4` is one for each serving size
            lines.append(", ".join(" ".join(p.split()) for p in (line, note, "optional" * ("?" in modifiers)) if p))
    return [recipe]


cut = partial(documents.cut, "Cooklang", _load)
