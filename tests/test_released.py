"""What a release has promised. These lists may grow, and never lose or reorder an entry."""

import inspect
import pickle
from dataclasses import fields

import pyomo.environ as pyo
import pytest
from support import ROOT, model_t, recent_pyomo, solve

import pyomo_alm as alm
from pyomo_alm.cli import main
from pyomo_alm.settings.options import Options

ERRORS = "AlmError CallbackError FileError MarkError ModelError OptionError OracleError"
PARAMETERS = {
    "Answer": "values bound others",
    "ArrayBlock": "cost linking rows row_lower row_upper lower upper integer",
    "Column": "cost rows activity solution",
    "Problem": "blocks lower upper maximize objective_step",
    "Query": "key variables costs current time_left",
    "Report": "status message objective bound found_by solution multipliers history seconds time"
    " iterations block_solves",
    "decompose": "model options",
    "mark_blocks": "components by",
    "mark_linking": "constraints",
    "read_dec": "model path",
    "set_oracle": "blocks oracle exact complete thread_safe model",
    "solve": "problem options tee keywords",
    "write_dec": "model path",
}
DEFAULTS = {
    **dict.fromkeys(["update", "refine", "finish"], "auto"),
    **dict.fromkeys(["time_limit", "max_iterations", "max_sweeps", "abs_gap", "target", "rho"]),
    **dict.fromkeys(["rho_growth", "tau", "multipliers", "threads", "executor", "callback"]),
    **{"method": "alm", "rel_gap": 1e-4, "seed": 0, "warmstart": False, "kernels": True},
    "highs_options": {},
}
CHOICES = {
    "method": "alm paper admm lagrangian",
    "update": "auto classical proximal",
    "refine": "auto sweep packing master off",
    "finish": "auto prove off",
}
ALIASES = {
    "timelimit": "time_limit",
    "mip_rel_gap": "rel_gap",
    "mip_abs_gap": "abs_gap",
    "random_seed": "seed",
}
FLAGS = {
    "solve": "--dec --time-limit --output --json --option",
    "inspect": "--dec --plot --output --write-dec",
}


def test_names_and_parameters():
    assert set(alm.__all__) >= {*ERRORS.split(), *PARAMETERS, "__version__"}
    assert all(issubclass(getattr(alm, name), alm.AlmError) for name in ERRORS.split())
    for name, released in PARAMETERS.items():
        now = list(inspect.signature(getattr(alm, name)).parameters)
        assert now[: len(released.split())] == released.split()


def test_options():
    assert {name: getattr(Options(), name) for name in DEFAULTS} == DEFAULTS
    for name, values in CHOICES.items():
        assert all(getattr(Options.merge({name: own}), name) == own for own in values.split())
    assert all(getattr(Options.merge({alias: 3}), name) == 3 for alias, name in ALIASES.items())


def test_what_a_report_and_a_decomposition_show():
    report, decomposition = solve(model_t()).alm, alm.decompose(model_t())
    names = [field.name for field in fields(report.history[0])]
    assert names[:7] == ["iteration", "time", "stage", "objective", "bound", "violation", "rho"]
    assert report.gap < 1e-4 and callable(report.plot) and callable(decomposition.plot)
    block = decomposition.blocks[0]
    assert (block.key, block.oracle, len(block.variables), len(block.rows)) == (1, "knapsack", 3, 1)
    assert block.reason and len(decomposition.linking) == 3


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.replace(",", " ").split())


@recent_pyomo  # an older one cannot open its own classes in these pickles
@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda f: f.name
)
def test_what_a_release_stored_still_opens(folder):
    """Each folder was written by the release that introduced its format version."""
    model, results, report = (
        pickle.loads((folder / f"{name}.pickle").read_bytes())
        for name in ("model", "results", "report")
    )
    assert [block.oracle for block in alm.decompose(model).blocks] == ["knapsack", "custom"]
    assert solve(model).alm.objective == 6 == pyo.value(model.cost)
    for stored in (results.alm, report):
        assert (stored.status, stored.objective, stored.history[-1].objective) == ("optimal", 6, 6)
        assert stored.solution["x[1,1]"] == 1 and len(stored.multipliers) == 3
    model.del_component("alm_marks")
    alm.read_dec(model, folder / "model.dec")
    assert len(alm.decompose(model).linking) == 3
