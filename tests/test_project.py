"""The manual's code runs, and imports go one way."""

import ast
import re
from dataclasses import fields

import pytest
from support import ROOT

from pyomo_alm.options import Options

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES
}
FLOORS = [
    {"__init__", "__main__"},
    {"plugin", "cli", "direct"},
    {"run", "files"},
    {"display"},
    {"structure"},
    {"method"},
    {"workers"},
    {"oracles"},
]


@pytest.mark.parametrize("page", [name for name, snippets in SNIPPETS.items() if snippets])
def test_snippets_run(page, tmp_path, monkeypatch):
    """A page's snippets run in order, after the README's, which builds the model `m`."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for snippet in dict.fromkeys(SNIPPETS["README.md"][:1] + SNIPPETS[page]):
        exec(snippet, names)
    assert names["results"].alm.objective is not None


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_option_is_documented():
    page = (ROOT / "docs" / "options.md").read_text("utf-8")
    assert [option.name for option in fields(Options) if f"`{option.name}`" not in page] == []


def floor(name):
    return next((number for number, names in enumerate(FLOORS) if name in names), len(FLOORS))


def test_imports_go_down_and_only_the_plugin_knows_pyomo():
    for path in (ROOT / "pyomo_alm").rglob("*.py"):
        parts = path.relative_to(ROOT / "pyomo_alm").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert floor(node.module.split(".")[0]) >= floor(parts[0]), (path, node.module)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None) or node.names[0].name
                assert module.split(".")[0] != "pyomo" or parts[0] == "plugin", path
