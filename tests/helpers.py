import importlib.util
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from torch.utils._pytree import tree_map

import torch_hmm
from torch_hmm.recipes.amounts.units import mistyped_unit
from torch_hmm.recipes.words.vocabulary import lexemes, vocabulary
from torch_hmm.text.markup import blank

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
CASES = ROOT / "tests/files"
SHARED = ROOT.parent / "shared"
WORDS = vocabulary({})
TRITON_DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
COMMAND = [sys.executable, "-m", "torch_hmm"]

needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the corpora in ../shared are not here")

# For each model, the keys of a `spans` layer that comes after a `pos` layer.
LAST_LAYERS = {
    "hmm": 'model = "hmm"',
    "hmm-paper": 'model = "hmm"\nestimator = "paper"',
    "second_order": 'model = "second_order"',
    "double_agent": 'model = "double_agent"\nknowledge = "pos"\nestimator = "paper"\nemission_weight = 4',
    "transfer": 'model = "transfer"\nknowledge = "pos"\ncommon_words = 3\ntrain_on = "held_out"\nremember = "NAME"',
    "joint": 'model = "joint"\nknowledge = "pos"',
    "parallel": 'model = "parallel"\nknowledge = "pos"',
    "baum_welch": 'model = "baum_welch"\niterations = 1',
    "crf": 'model = "crf"\nknowledge = "pos"\ncontext = "pos"\niterations = 15\nprune = 0.05\ntemplates = """\n'
    "U:%x[0,word]\nU:%x[-1,stem]\nU:%x[0,nearest]/%x[0,shape]\nU:%x[-1,pos]/%x[0,pos]\nU:%x[clause_last,suffix2]\n"
    'U:%x[0,form]/%x[0,bracketed]/%x[0,commas_before]"""',
    "memm": 'model = "crf"\nnormalise = "token"\niterations = 15\nprune = 0.1',
    "maxent": 'model = "crf"\nnormalise = "token"\ntransitions = false\niterations = 15\nprune = 0.1',
}


def every_backend():
    """Each back end with its device, as test parameters. Triton is slow, since on a CPU it is interpreted."""
    on_cuda = [pytest.param((name, "cuda"), marks=pytest.mark.cuda) for name in ("torch", "auto")]
    triton = pytest.param(("triton", TRITON_DEVICE), marks=pytest.mark.slow)
    return [("torch", "cpu"), ("numba", "cpu"), triton, *on_cuda]


def on_backend(function, backend, device):
    """A function of the engine that takes and gives CPU tensors, wherever it runs."""
    if backend in ("numba", "triton") and not importlib.util.find_spec(backend):
        pytest.skip(f"{backend} is not installed")

    def run(**problem):
        moved = {name: value.to(device) for name, value in problem.items()}
        return tree_map(torch.Tensor.cpu, function(**moved, backend=backend))

    return run


class Ran(NamedTuple):
    """The exit status and the output of one run of the command."""

    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def refusal(self):
        """Check that the command refused to run with one line on standard error, and return that line."""
        assert self.status == 2, self
        assert self.err.count("\n") == 1, self
        assert "Traceback" not in self.err, self
        return self.err


def process(*arguments, command=COMMAND, stdin=b"", **options):
    """Run the command in a new process. A test that calls this is marked `slow`."""
    done = subprocess.run([*command, *map(str, arguments)], input=stdin, capture_output=True, timeout=300, **options)
    return Ran(done.returncode, done.stdout.decode(), done.stderr.decode())


def lost_words(record):
    """The words of three letters or more that reach no field of an English line. Linking words do not count."""
    said = [record[field] or "" for field in ("size", "preparation", "comment", "purpose")] + record["names"]
    units = [amount["unit"] for amount in record["amounts"] if amount["unit"]]
    kept = set(lexemes(" ".join(said + units).lower()))
    kept |= WORDS.linking | WORDS.conjunctions | WORDS.ranges | WORDS.minus
    kept |= {piece for spelling, unit in WORDS.units.items() if unit in units for piece in spelling}
    if record["amounts"]:
        kept |= {*WORDS.numbers, *WORDS.multipliers}
    found = [word for word in lexemes(blank("\n" + record["text"]).lower()) if word.isalpha() and len(word) > 2]
    glued = {first + second for first in kept for second in kept} if not kept.issuperset(found) else ()
    return [
        word for word in found if word not in kept and word not in glued and mistyped_unit(word, WORDS) not in units
    ]


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def config_for(folder, last_layer, first_model="hmm"):
    """Write a config that trains a `pos` layer and then `last_layer` on the example data, and return its path."""
    write(folder / "words.toml", 'unit = ["cup", "tbsp", "كوب"]\nfood = ["lentils", "tahini"]')
    lines = [
        line[9:] for line in (EXAMPLES / "train.conll").read_text("utf-8").splitlines() if line.startswith("# text")
    ]
    write(folder / "plain.txt", "\n".join(lines))
    return write(
        folder / "config.toml",
        f"[data]\ntrain = '{EXAMPLES / 'train.conll'}'\ntest = '{EXAMPLES / 'test.jsonl'}'\n"
        'unlabelled = "plain.txt"\ndictionaries = "words.toml"\n'
        f'[[layers]]\nname = "pos"\nmodel = "{first_model}"\n[[layers]]\nname = "spans"\n{last_layer}\n',
    )


def trained(folder, name):
    """A tagger that is trained on the example data, with `LAST_LAYERS[name]` as its last layer."""
    return torch_hmm.train(config_for(folder, LAST_LAYERS[name], "second_order" if name == "transfer" else "hmm"))


def many_lines(count):
    foods = ["rye flour", "red lentils, rinsed", "crème fraîche", "chicken or beef stock", "sumac (optional)"]
    return [f"{number % 997 + 1} g {foods[number % 5]} #{number}" for number in range(count)]
