import os
import warnings

os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # before torch starts: its idle threads would spin

import pytest
import torch
from helpers import Ran
from hypothesis import HealthCheck, settings

import torch_hmm
from torch_hmm.chain.backends import dispatch
from torch_hmm.cli import main
from torch_hmm.core import fast

if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # Triton reads this when the kernel is defined

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("there is no GPU")


@pytest.fixture(scope="session")
def en():
    return torch_hmm.load("en", "cpu")


@pytest.fixture(scope="session")
def ar():
    return torch_hmm.load("ar", "cpu")


@pytest.fixture(scope="session")
def auto():
    return torch_hmm.load("auto", "cpu")


@pytest.fixture
def cli(capfd):
    """Runs the command in this process."""

    def run(*arguments):
        capfd.readouterr()
        with warnings.catch_warnings(action="always"):
            status = main(list(map(str, arguments)))
        return Ran(status, *capfd.readouterr())

    return run


@pytest.fixture(params=["plain", "numba"])
def with_and_without_numba(request, monkeypatch):
    """Runs a test twice: with the plain torch code for tokens and features, and with their numba kernels."""
    module = None if request.param == "plain" else pytest.importorskip("torch_hmm.core.fast.numba_kernels")
    monkeypatch.setattr(dispatch, "_loaded_kernels", lambda: module)
    with fast.using(module):
        yield
