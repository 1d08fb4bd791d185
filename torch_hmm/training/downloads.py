"""Data files that a config names by address and checksum. Each is fetched once, into the user's cache."""

import hashlib
import os
import re
import socket
import sys
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote

import torch.hub

from torch_hmm.core.errors import InputError, UnavailableError
from torch_hmm.core.terminal import visible

CACHE_VARIABLE = "TORCH_HMM_CACHE"
MIRROR_VARIABLE = "TORCH_HMM_MIRROR"
_TIMEOUT_SECONDS = 60.0  # of silence from the server


@dataclass(frozen=True)
class Download:
    url: str
    sha256: str
    licence: str = "not stated"


def check_download(name: str, download: Download) -> None:
    where = f'downloads."{name}"'
    if not re.fullmatch(r"[\w.+-]+", name):
        raise InputError(f"'{where}' must be a plain file name, such as train.conll")
    if not re.match(r"https?://[^\s/]", download.url):
        raise InputError(f"'{where}.url' must start with https:// or http://, not {download.url!r}")
    if not re.fullmatch(r"[0-9a-fA-F]{64}", download.sha256):
        raise InputError(f"'{where}.sha256' must be 64 hex digits, as sha256sum prints them")


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "torch_hmm"
    return Path(os.environ.get(CACHE_VARIABLE) or default).expanduser()


def cached_path(name: str, download: Download) -> Path:
    """The checksum is in the name, so that two corpora may each have a `train.conll`."""
    return cache_folder() / f"{download.sha256[:12].lower()}-{name}"


def _is_intact(path: Path, download: Download) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == download.sha256.lower()


def _address(name: str, download: Download) -> str:
    mirror = os.environ.get(MIRROR_VARIABLE)
    if not mirror:
        return download.url
    if not re.match(r"(https?|file)://", mirror):
        raise InputError(f"{MIRROR_VARIABLE} must start with https://, http:// or file://, not {mirror!r}")
    return f"{mirror.rstrip('/')}/{quote(name)}"


def _transfer(url: str, path: Path) -> None:
    # torch.hub takes no timeout, and would wait for ever on a server that has gone silent.
    before = socket.getdefaulttimeout()
    socket.setdefaulttimeout(_TIMEOUT_SECONDS)
    try:
        torch.hub.download_url_to_file(url, str(path), progress=sys.stderr.isatty())
    finally:
        socket.setdefaulttimeout(before)


def _fetch(name: str, download: Download, path: Path) -> None:
    """Download to a temporary folder, check the sha256, and only then move the file to `path`."""

    def failure(cause: object) -> UnavailableError:
        return UnavailableError(
            f"cannot download {url}: {cause}. Try again, or get the file by hand and save it as {path}"
        )

    url = _address(name, download)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=path.parent, suffix=".partial")
    except OSError as error:
        raise UnavailableError(
            f"cannot write to the cache {path.parent}: {error.strerror}. Set {CACHE_VARIABLE} to another folder"
        ) from None
    print(visible(f"torch-hmm: downloading {url} to {path}. Licence: {download.licence}"), file=sys.stderr, flush=True)
    with scratch as folder:
        partial = Path(folder) / path.name
        try:
            _transfer(url, partial)
        except HTTPError as error:
            error.close()
            raise failure(error) from None
        except (OSError, HTTPException, ValueError) as error:
            raise failure(getattr(error, "reason", error)) from None
        if not _is_intact(partial, download):
            size = partial.stat().st_size
            raise failure(f"the {size:,} bytes that came do not have the config's sha256, so they were cut or altered")
        partial.replace(path)


def fetch(downloads: Mapping[str, Download], needed: Collection[str]) -> None:
    """Make sure that each download whose path is among `needed` is in the cache, with the right checksum."""
    for name, download in downloads.items():
        path = cached_path(name, download)
        if str(path) not in needed:
            continue
        if not path.exists():
            _fetch(name, download, path)
        elif not _is_intact(path, download):  # a user may have put it there, so it is not ours to replace
            raise InputError(f"{path} does not have the config's sha256: delete it, and it is downloaded again")
