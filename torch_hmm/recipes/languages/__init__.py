"""One folder for each language: its words, its names of foods, sample lines, and any code that only it needs."""

import tomllib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

_FOLDER = Path(__file__).parent
# These have no word in common, so a model reads both without knowing a line's language.
ALWAYS_READ = ("ar", "en")


@cache
def language_codes() -> list[str]:
    return sorted(file.parent.name for file in _FOLDER.glob("*/words.toml"))


@cache
def language_file(code: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / code / "words.toml").read_text(encoding="utf-8"))


def column_words() -> list[dict[str, list[str]]]:
    """Each language's words for the names of columns. en/columns.toml explains them."""
    return [tomllib.loads(file.read_text(encoding="utf-8")) for file in sorted(_FOLDER.glob("*/columns.toml"))]


def with_separate_words(codes: Iterable[str]) -> list[str]:
    """Those of `codes` whose words are read only in their own lines."""
    return [code for code in codes if code in language_codes() and code not in ALWAYS_READ]


def known_words(code: str) -> dict[str, list[str]]:
    """The word lists that a language's file has for a model's features."""
    return language_file(code).get("known", {}) if code in language_codes() else {}
