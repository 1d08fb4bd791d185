"""Starts or joins Ray. A Ray that we start listens only on loopback, and sends no usage reports."""

import logging
import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch_hmm.core.errors import UnavailableError, require

# Ray reads these when it is imported.
_NO_REPORTS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_DATA_DISABLE_PROGRESS_BARS": "1"}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # despite its name, on every system


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name)
        os.environ.update(before)


def cluster_address(address: str | None) -> str | None:
    """The address of the cluster to join, from the option or RAY_ADDRESS. None means to start a local Ray."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address or None


def _showing_only(gpu: int) -> dict[str, str]:
    """The environment variable that hides all GPUs but the one with the index `gpu`."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return {"CUDA_VISIBLE_DEVICES": visible.split(",")[gpu].strip() if visible else str(gpu)}


@contextmanager
def ray_session(address: str | None, gpu: int | None = None) -> Iterator[Any]:
    """Yields the connected `ray` module, and shuts it down after. If `gpu` is given, a local Ray sees only that one."""
    address = cluster_address(address)
    is_local = address is None
    environment = dict(_NO_REPORTS)
    if is_local:
        environment |= _LOOPBACK_ONLY | ({} if gpu is None else _showing_only(gpu))
    with _environment(environment), tempfile.TemporaryDirectory() as home:
        ray = require("ray", "ray", "--engine ray")
        require("ray.data", "ray", "--engine ray")
        quiet = {"logging_level": logging.ERROR, "log_to_driver": False}
        try:
            if is_local:
                # Even with reports off, Ray asks the cloud's metadata service which cloud this is, unless
                # it finds this file in its home folder.
                Path(home, "ray_bootstrap_config.yaml").write_text("{}")
                with _environment({"HOME": home, "PYTHONUSERBASE": site.getuserbase()}):
                    ray.init("local", include_dashboard=False, **quiet)
            else:
                ray.init(address, **quiet)
        except (ConnectionError, ValueError, RuntimeError) as error:
            action = "start Ray" if is_local else f"reach Ray at {address}"
            raise UnavailableError(f"cannot {action}: {error}") from None
        logging.getLogger("ray.data").setLevel(logging.CRITICAL)
        try:
            yield ray
        finally:
            ray.shutdown()
