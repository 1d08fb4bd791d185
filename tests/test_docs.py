"""The code in the manual and in the docstrings runs, and gives what it says."""

import ast
import doctest
import importlib
import re
import shlex

import pytest
import torch
from helpers import ROOT

import torch_hmm

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("torch_hmm/pretrained/**/*.md")])
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "torch_hmm").rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)


@pytest.fixture(autouse=True)
def scratch_clone(tmp_path, monkeypatch):
    """A folder with a clone's examples and configs, in which the code may write."""
    for name in ("examples", "configs", "torch_hmm"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_docstrings_examples(module):
    results = doctest.testmod(importlib.import_module(module), extraglobs={"torch": torch, "torch_hmm": torch_hmm})
    assert results.attempted and not results.failed


def stated_value(line):
    """In a list, the literal that the line's comment states, if it states one."""
    try:
        return [ast.literal_eval(line.partition("  # ")[2])]
    except (ValueError, SyntaxError):
        return []


@pytest.mark.parametrize("page", ["README.md", "docs/hmm.md", "docs/python.md", "docs/finetuning.md"])
def test_the_manuals_code(page):
    """A page's blocks run in order. An expression with a literal in its comment must have that value."""
    names = {}
    checked = 0
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        for statement in ast.parse(block).body:
            stated = stated_value(block.splitlines()[statement.end_lineno - 1])
            if stated and isinstance(statement, ast.Expr):
                assert [eval(ast.unparse(statement), names)] == stated, ast.unparse(statement)
                checked += 1
            else:
                exec(ast.unparse(statement), names)
    assert checked


def prose_of(page):
    """A page without its blocks of code."""
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors_of(page):
    """The anchor of each heading, as GitHub makes it."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_and_anchor_resolves(page):
    links = re.findall(r"\]\((?!\w+:)([^)]*)\)", prose_of(page))
    assert [link for link in links if not resolves(link, page)] == []


def test_the_readme_lists_every_page_of_the_manual():
    listed = re.findall(r"\]\(docs/([\w-]+\.md)\)", prose_of(ROOT / "README.md").partition("## Manual")[2])
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_rules_that_the_manual_shows_are_those_that_explain_prints(cli):
    section = (ROOT / "docs/evaluation.md").read_text("utf-8").partition("### Which rules changed a line")[2]
    command, shown = re.findall(r"```\w*\n(.*?)```", section, re.DOTALL)
    assert cli(*shlex.split(command)[1:]).out.endswith(shown)
