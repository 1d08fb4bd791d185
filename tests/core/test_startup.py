"""What the command's own process leaves out of its start."""

import importlib.util
import sys

import pytest
from helpers import EXAMPLES, process

from torch_hmm.core.startup import skip_unused_imports


@pytest.fixture
def after_skipping(monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.delitem(sys.modules, "pandas", raising=False)
    skip_unused_imports()


def test_a_skipped_package_has_no_spec(after_skipping):
    assert importlib.util.find_spec("pandas") is None


def test_a_skipped_package_cannot_be_imported(after_skipping):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("pandas")


def test_other_packages_are_still_found(after_skipping):
    assert importlib.util.find_spec("tabnanny") is not None


@pytest.mark.slow
def test_a_job_imports_neither_pandas_nor_scipy():
    code = "import sys; from torch_hmm import cli; cli.main(sys.argv[1:], owns_process=True)\n"
    code += "print({'pandas', 'scipy'} & set(sys.modules))"
    ran = process("-c", code, "tag", EXAMPLES / "recipes.csv", "--backend", "numba", command=[sys.executable])
    assert ran.out.endswith("set()\n"), ran.err
