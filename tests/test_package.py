"""The package as a whole: its layers, its promises, its start-up and its wheel."""

import ast
import os
import shutil
import sys

import pytest
import torch
from helpers import EXAMPLES, ROOT, process

import torch_hmm

# A subpackage may import from itself and from those before it.
SUBPACKAGES = ["core", "columns", "chain", "nn", "text", "models", "formats", "recipes", "tagger", "pipelines", "jobs"]
SUBPACKAGES += ["training", "finetuning", "evaluation", "cli", "__init__", "__main__"]


def imports(path):
    """The subpackages that a file imports. `Tagger.finetune` alone may import `finetuning`, when it is called."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    lazy = set()
    if path == ROOT / "torch_hmm/tagger/tagger.py":
        methods = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == "finetune"]
        lazy = {node for method in methods for node in ast.walk(method)}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("torch_hmm"):
            parts = node.module.split(".")
            names = {parts[1]} if parts[1:] else {alias.name for alias in node.names} - {"__version__"}
            yield from names - {"finetuning"} if node in lazy else names


def test_imports_point_one_way():
    rank = {name: index for index, name in enumerate(SUBPACKAGES)}
    for path in (ROOT / "torch_hmm").rglob("*.py"):
        own = path.relative_to(ROOT / "torch_hmm").parts[0].removesuffix(".py")
        for name in imports(path):
            assert rank[name] <= rank[own], f"{path} imports {name}"
            assert (own, name) not in [("text", "chain"), ("text", "nn")], f"{path} imports {name}"


def test_the_public_names():
    """Names may be added here, but never taken away."""
    classes = "CRF HMM Collate InputError LineDataset TagBatches Tagger TorchHmmError TransferHMM TwoLayerHMM"
    functions = "evaluate load log_likelihood marginals nbest train viterbi viterbi_second_order"
    assert torch_hmm.__all__ == [*classes.split(), "UnavailableError", *functions.split()]
    assert all(callable(getattr(torch_hmm, name)) for name in torch_hmm.__all__)


def python(code, *arguments, **options):
    return process("-c", code, *arguments, command=[sys.executable], **options)


@pytest.mark.slow
def test_a_short_job_loads_nothing_optional_and_help_loads_no_torch():
    heavy = "{'numba', 'triton', 'pyarrow.parquet', 'ray', 'matplotlib', 'torch._dynamo'}"
    code = "import sys; from torch_hmm import cli; cli._parser(); assert 'torch' not in sys.modules\n"
    ran = python(
        code + f"cli.main(['tag', sys.argv[1]]); assert not {heavy} & set(sys.modules)", EXAMPLES / "recipe.txt"
    )
    assert (ran.status, ran.err) == (0, "")


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("numba", ["tag", "--backend", "numba"], "fast"),
        ("openpyxl", ["tag", ROOT / "tests/files/workbook.xlsx"], "xlsx"),
        ("ray", ["tag", EXAMPLES / "recipe.txt", "--engine", "ray", "-o", "out"], "ray"),
        ("matplotlib", ["evaluate", ROOT / "configs/example.toml", "--plot", "p.png"], "plot"),
    ],
)
@pytest.mark.slow
def test_a_missing_extra_is_named(tmp_path, module, arguments, extra):
    ran = python(
        f"import sys; sys.modules['{module}'] = None; from torch_hmm import cli; cli.run()", *arguments, cwd=tmp_path
    )
    assert f"'{extra}' extra" in ran.refusal()
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tag", "nowhere.txt"], "nowhere.txt does not exist"),
        (["train", EXAMPLES, "-o", "m"], "is a folder"),
        (["tag", "-m", "fr"], "ar, ar-hmm, en, en-hmm"),
        (["tag", "--device", "tpu"], "unknown device"),
        (["tag", "-o", "nowhere/out.jsonl"], "folder does not exist"),
        (["tag", "-o", "out.xlsx"], "cannot write"),
        (["tag", "--resume"], "needs a file"),
        (["tag", "--nbest", "101"], "0 to 100"),
        (["evaluate", EXAMPLES / "test.jsonl"], "-m MODEL"),
        (["train", ROOT / "configs/paper.toml", "-o", "m"], "several systems"),
        pytest.param(
            ["tag", "--device", "cuda"],
            "no CUDA GPU",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU"),
        ),
    ],
)
def test_a_command_that_cannot_run_says_why(cli, arguments, message):
    assert message in cli(*arguments).refusal()


def test_the_readmes_first_example_is_what_the_command_prints(cli):
    assert cli("tag", EXAMPLES / "recipe.txt", "--format", "table").out in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.slow
def test_the_wheel_holds_all_that_it_needs(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "torch_hmm", source / "torch_hmm")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    options = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", target
    installed = process("-m", "pip", "install", *options, source, command=[sys.executable])
    assert installed.status == 0, installed.err
    code = f"from torch_hmm import cli; assert cli.__file__.startswith({str(target)!r}); cli.run()"
    ran = python(code, "tag", "--fields", "name,unit,food_id", stdin=b"2 cups flour", cwd=target)
    assert ran.records == [{"name": "flour", "unit": "cup", "food_id": 168894}], ran.err
    tuned = python(code, "train", "--from", "en", "--train", EXAMPLES / "fields.csv", "-o", tmp_path / "m", cwd=target)
    assert "built-in sample lines" in tuned.err
    assert sum(file.stat().st_size for file in target.rglob("*") if file.suffix != ".pyc") < 15_000_000
