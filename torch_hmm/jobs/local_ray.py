"""Starts or joins Ray. One that we start stays on this machine and tells nobody about itself."""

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
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name)
        os.environ.update({name: before[name] for name in values if name in before})


@contextmanager
def ray_session(address: str | None) -> Iterator[Any]:
    """Gives the `ray` module, connected. With no `address` and no RAY_ADDRESS, to a Ray of its own."""
    address = address or os.environ.get("RAY_ADDRESS")
    is_local = address in (None, "local")
    with _environment(_NO_REPORTS | (_LOOPBACK_ONLY if is_local else {})), tempfile.TemporaryDirectory() as home:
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
            raise UnavailableError(
                f"cannot {'start Ray' if is_local else f'reach Ray at {address}'}: {error}"
            ) from None
        logging.getLogger("ray.data").setLevel(logging.CRITICAL)
        try:
            yield ray
        finally:
            ray.shutdown()
