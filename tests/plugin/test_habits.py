"""What scripts for Pyomo's other solvers do, on a linear model that is solved at once."""

import copy
import io
import logging
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.config import ConfigDict
from pyomo.common.errors import ApplicationError
from pyomo.common.timing import HierarchicalTimer
from pyomo.opt import check_available_solvers
from support import assignment, condition, model_t, recent_pyomo, solve

import pyomo_alm as alm
from pyomo_alm.plugin import solving
from pyomo_alm.plugin.versions import NoOptimalSolutionError, NoSolutionError
from pyomo_alm.plugin.versions import SolverFactory as Contrib
from pyomo_alm.settings.options import Options

both = pytest.mark.parametrize("factory", [pyo.SolverFactory, Contrib], ids=["classic", "contrib"])


def mix():
    """The optimum is 11, at x = 3 and y = 1; without `room` it is 19."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 5))
    m.room = pyo.Constraint(expr=m.x + m.y <= 4)
    m.gain = pyo.Objective(expr=3 * m.x + 2 * m.y, sense=pyo.maximize)
    return m


@pytest.fixture
def used(monkeypatch):
    """The Options of each run."""
    seen, running = [], solving.running

    def noting(options, streams):
        seen.append(options)
        return running(options, streams)

    monkeypatch.setattr(solving, "running", noting)
    return seen


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("time_limit", "TimeLimit,timelimit,tmlim,sec,seconds,limits/time,maxtime,time-limit"),
        ("rel_gap", "MIPGap,mipgap,mip_gap,ratioGap,ratio,mip tolerances mipgap,limits/gap,optcr"),
        ("abs_gap", "MIPGapAbs,allowableGap,mip_tolerances_absmipgap,limits/absgap"),
        ("threads", "Threads,num_threads"),
        ("seed", "Seed,randomSeed"),
        ("target", "objective_target,BestObjStop"),
    ],
)
def test_usual_spellings(name, spellings):
    for spelling in spellings.split(","):
        assert Options.merge({spelling: "2"}) == Options(**{name: 2})


def test_options_of_highs_go_to_highs_in_their_own_types():
    given = {"presolve": False, "mip_detect_symmetry": 0, "simplex_iteration_limit": 1e3}
    options = Options.merge(
        {"highs_options": {"solver": "ipm"}},
        given,
        {"output_flag": True, "user_objective_scale": 3},
    )
    assert options.highs_options == {
        "solver": "ipm",
        "presolve": "off",
        "mip_detect_symmetry": False,
        "simplex_iteration_limit": 1000,
    }


def test_every_option_of_highs_is_accepted_at_its_default(tmp_path, caplog):
    import highspy

    highs = highspy.Highs()
    highs.writeOptions(str(tmp_path / "all.txt"))
    lines = (tmp_path / "all.txt").read_text().splitlines()
    names = [line.split(" =")[0] for line in lines if line and line[0] != "#"]
    options = {name: highs.getOptionValue(name)[1] for name in names}
    assert len(options) > 80 and solve(mix(), options=options).alm.objective == 11
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("solution_file", "x.sol"),
        ("small_matrix_value", 0.1),
        ("mip_max_nodes", 5),
        ("mip_feasibility_tolerance", 1e-3),
    ],
)
def test_what_differs_from_highs_is_said(name, value, caplog):
    assert solve(mix(), options={name: value}).alm.objective == 11
    assert name in caplog.text


@pytest.mark.parametrize(
    ("name", "value"),
    [("small_matrix_value", 6.0), ("objective_bound", -20.0), ("dual_feasibility_tolerance", 30.0)],
)
def test_highs_options_cannot_falsify_the_answer(name, value, caplog):
    report = solve(mix(), highs_options={name: value, "presolve": "off"}).alm
    assert (report.status, report.objective, report.bound) == ("optimal", 11, 11)
    assert f"{name} is ignored" in caplog.text


def test_only_a_loose_optimality_tolerance_is_ignored():
    tight = {"dual_feasibility_tolerance": 1e-9}
    assert Options.merge(tight, {"ipm_optimality_tolerance": 0.5}).highs_options == tight


def test_limits_of_highs_end_the_run():
    m = assignment(10, 100)
    report = solve(m, mip_max_improving_sols=1, finish="off", threads=1).alm
    assert report.status == "feasible"
    assert len({entry.objective for entry in report.history} - {None}) == 1
    limited = solve(m, solve_relaxation=True, presolve="off", simplex_iteration_limit=1)
    assert condition(limited) == "maxIterations"


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"presolv": "off"}, "did you mean 'presolve'"),
        ({"MIPGapp": 1}, "did you mean 'rel_gap'"),
        ({"load_solutons": 1}, "did you mean 'load_solutions'"),
        ({"MIPFocus": 1}, "'MIPFocus'; neither"),
        ({"colour": None}, "'colour'; neither"),
        ({"presolve": "maybe"}, "'maybe' for option presolve"),
        ({"mip_max_nodes": "many"}, "mip_max_nodes must be a number"),
        ({"objective_bound": 5}, "objective_bound"),
        ({"select": 1}, "one solution"),
        ({"suffixes": ["iis"]}, "'iis'"),
        ({"options": 3}, "dict or text"),
        ({"options_string": "seed"}, "name=value"),
    ],
)
def test_refusals(factory, options, message):
    m = mix()
    with pytest.raises(alm.OptionError, match=message):
        factory("alm").solve(m, **options)
    assert m.x.value is None


@both
def test_forms_of_options(factory, used):
    config = ConfigDict(implicit=True)
    config.set_value({"seed": 3, "method": "alm"})
    for form in ("seed=3 method='alm'", '"seed=3 method=alm"', [("seed", 3)], config):
        factory("alm").solve(mix(), options=form)
        factory("alm", options=form).solve(mix())
    factory("alm", solver_options={"Seed": 3}).solve(mix())
    factory("alm", random_seed=3).solve(mix())
    factory("alm").solve(mix(), options_string="seed=3")
    assert used == [Options(seed=3)] * 11


@both
def test_the_nearer_setting_wins_and_none_lifts_it(factory, used):
    solver = factory("alm")
    solver.config.time_limit, solver.config.mip_gap = 50, 0.5
    solver.solve(mix())
    solver.config.solver_options["TimeLimit"] = 40
    solver.solve(mix(), timelimit=None)
    solver.solve(mix(), solver_options={"sec": 30})
    solver.solve(mix(), solver_options={"time_limit": 30}, timelimit=20)
    solver.solve(mix(), time_limit=None)
    solver.solve(mix())
    assert [options.time_limit for options in used] == [50, 40, 30, 20, None, 40]
    assert {options.rel_gap for options in used} == {0.5}


def test_where_the_classic_solver_stores_options(used):
    solver = pyo.SolverFactory("alm")
    solver.highs_options["mip_rel_gap"] = 0.5
    solver.options = "seed=1"
    solver.options.threads = 1
    solver.set_options({"multipliers": {mix().room: 1.0}})
    solver.set_options("multipliers=None mip_abs_gap=2")
    solver.config = {"warmstart_discrete_vars": True}
    solver.solve(mix())
    solver.reset()
    solver.solve(mix())
    assert used == [Options(rel_gap=0.5, seed=1, threads=1, abs_gap=2, warmstart=True)] * 2


@both
def test_keywords_about_files_change_nothing(factory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = factory("alm", executable="none", solver_io="lp", treat_fixed_vars_as_params=False)
    idle = {"use_signal_handling": False, "skip_trivial_constraints": True, "writer_config": {}}
    results = solver.solve(mix(), keepfiles=True, select=0, working_dir=".", **idle)
    assert results.alm.objective == 11 and not list(tmp_path.iterdir())


@both
def test_where_the_log_goes(factory, tmp_path, capsys, caplog):
    stream, timer, path = io.StringIO(), HierarchicalTimer(), tmp_path / "log"
    with caplog.at_level(logging.INFO):
        factory("alm").solve(mix(), tee=[stream, logging.getLogger("mine")], timer=timer)
    factory("alm").solve(mix(), tee=True, solver_options={"log_to_console": 0, "log_file": path})
    assert all("optimal" in text for text in (stream.getvalue(), caplog.text, path.read_text()))
    assert capsys.readouterr().out == "" and timer.get_num_calls("optimize") == 1
    factory("alm").solve(mix(), stream_solver=True)
    assert "optimal" in capsys.readouterr().out


@both
@pytest.mark.parametrize("name", ["solve_relaxation", "relax_integrality"])
def test_relaxation(factory, name):
    m = mix()
    m.x.domain, m.x.ub = pyo.NonNegativeIntegers, 2.5
    assert factory("alm").solve(m, **{name: True}).alm.objective == 10.5
    assert m.x.is_integer()


def test_methods_of_the_classic_solvers():
    m, solver = mix(), pyo.SolverFactory("alm")
    assert check_available_solvers("alm") == ["alm"] and solver.problem_format() is None
    with pytest.raises(NoSolutionError):
        solver.load_vars()
    with pytest.raises(ApplicationError, match="callback"):
        solver.set_callback("node", print)
    results = solver.solve(m, False, False)
    assert m.x.value is None and results.solver.time == results.alm.time
    assert (results.problem.number_of_nonzeros, results.problem.number_of_binary_variables) == (
        2,
        0,
    )
    assert solver.get_primals()[m.y] == 1 and solver.get_duals() == {m.room: 2}
    solver.load_vars([m.x])
    solver.load_rc()
    assert (m.x.value, m.y.value, m.rc[m.x]) == (3, None, 1)


@both
def test_a_used_solver_is_copied_without_its_model(factory, used):
    m, solver = mix(), factory("alm", seed=4)
    m.closure = pyo.Expression(rule=lambda m: 0)  # which cannot be pickled
    solver.solve(m)
    for twin in (copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert twin.solve(mix()).alm.objective == 11 and used[-1].seed == 4


@both
def test_a_result_short_of_optimal_can_raise(factory):
    m = mix()
    m.more = pyo.Constraint(expr=m.x + m.y >= 5)
    with pytest.raises(NoOptimalSolutionError):
        factory("alm").solve(m, raise_exception_on_nonoptimal_result=True)


def test_a_row_s_name_is_not_taken_for_the_reason_to_stop():
    m = mix()
    m.callback_target = pyo.Constraint(expr=m.x >= 9)
    results = Contrib("alm").solve(
        m, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize("name", ["alm", pytest.param("highs", marks=recent_pyomo)])
def test_persistent_calls_mean_what_they_mean_to_highs(name):
    m, solver, values = mix(), Contrib(name), []
    solver.set_instance(m)
    solver.remove_constraints([m.room])
    values.append(solver.solve(m).incumbent_objective)
    solver.config.auto_updates.check_for_new_or_removed_constraints = False
    solver.config.auto_updates.update_constraints = False
    solver.remove_constraints([m.room])
    values.append(solver.solve(m).incumbent_objective)
    m.room.deactivate()
    solver.add_constraints([m.room])
    m.x.setub(1)
    solver.update_variables([m.x])
    values.append(solver.solve(m).incumbent_objective)
    assert values == [11, 19, 9]


def test_classic_persistent_calls():
    m, solver = mix(), pyo.SolverFactory("alm")
    solver.set_instance(m)
    solver.remove_constraint(m.room)
    assert solver.solve(save_results=False).alm.objective == 19
    m.other = pyo.Objective(expr=-m.y)
    solver.set_objective(m.other)
    solver.add_constraint(m.room)
    assert solver.solve().alm.objective == -4


def test_a_callback_in_the_config_is_the_user_s_own():
    class Watch:
        calls = 0

        def __call__(self, progress):
            self.calls += 1

    for factory in (pyo.SolverFactory, Contrib):
        solver, watch = factory("alm"), Watch()
        solver.config.callback = watch
        assert solver.solve(model_t(), finish="off").alm.iterations == watch.calls > 0
