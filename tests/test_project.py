"""The manual's code runs, and imports go one way."""

import ast
import re
from dataclasses import fields
from graphlib import TopologicalSorter

import pytest
from support import ROOT

from pyomo_alm.report import Report
from pyomo_alm.settings.options import Options

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES
}
FLOORS = [
    {"__init__", "__main__"},
    {"plugin", "cli", "ampl", "direct"},
    {"running", "files"},
    {"display"},
    {"proof", "routing.tree"},
    {"bounds"},
    {"heuristics", "routing.exchange"},
    {"alm"},
    {"engine"},
    {"structure", "routing.flows"},
    {"workers", "oracles", "routing.oracle"},
    {"settings", "presolve"},
    {"highs", "mip", "cuts", "subsolvers"},
    {"errors", "figures", "problem", "report", "model"},
    {"compiling"},
    {"system", "version"},
]


@pytest.mark.parametrize("page", [name for name, snippets in SNIPPETS.items() if snippets])
def test_snippets_run(page, tmp_path, monkeypatch):
    """A page's snippets run in order, after the README's, which builds the model `m`, and each of
    their own solves finds a solution."""
    monkeypatch.chdir(tmp_path)
    names, reports, create = {"__name__": "__main__"}, [], Report.__init__
    if page != "README.md":
        exec(SNIPPETS["README.md"][0], names)

    def noted(report, *arguments, **keywords):
        reports.append(report)
        create(report, *arguments, **keywords)

    monkeypatch.setattr(Report, "__init__", noted)
    for snippet in SNIPPETS[page]:
        exec(snippet, names)
    solves = any("solve(" in snippet for snippet in SNIPPETS[page])
    assert bool(reports) == solves
    assert [report for report in reports if report.objective is None] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_option_is_documented():
    page = (ROOT / "docs" / "options.md").read_text("utf-8")
    assert [option.name for option in fields(Options) if f"`{option.name}`" not in page] == []


def floor(module):
    room = ".".join(module[:2]) if module[0] == "routing" else module[0]
    return next(number for number, rooms in enumerate(FLOORS) if room in rooms)


def imports():
    """By module of the package, all that it imports, wherever in the file."""
    package = ROOT / "pyomo_alm"
    files = {
        path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")
    }
    for parts, path in files.items():
        own, foreign, text = set(), set(), path.read_text("utf-8")
        assert "import_module" not in text and "__import__" not in text, path
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*parts[: -node.level], *(node.module.split(".") if node.module else ()))
                named = [(*base, alias.name) for alias in node.names]
                own |= {name for name in named if name in files} or {base, (*base, "__init__")}
            elif isinstance(node, ast.Import | ast.ImportFrom):
                foreign.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
        yield parts, own & set(files), foreign


def test_imports_go_down_and_only_the_plugin_knows_pyomo():
    for module, own, foreign in imports():
        assert all(floor(other) >= floor(module) for other in own), module
        assert "pyomo_alm" not in foreign and ("pyomo" not in foreign or module[0] == "plugin")


def test_imports_form_no_circle():
    order = list(TopologicalSorter({module: own for module, own, _ in imports()}).static_order())
    assert order.index(("model", "linear")) < order.index(("running", "run"))
