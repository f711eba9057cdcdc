"""Detection by index: in Pyomo's components and in a file's names."""

import pickle
import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support import highs_value, run_stages, search_for

import pyomo_alm as alm
from pyomo_alm.heuristics.lns.stage import Neighbourhoods
from pyomo_alm.highs.solver import Solver
from pyomo_alm.model.linear import Picked
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.choose import find_structure
from pyomo_alm.structure.partition import Marks
from pyomo_alm.structure.user_structure import user_structure
from pyomo_alm.system.clock import Budget

UNITS = ["101_CT_1", "101_CT_2", "102_STEAM_1", "102_CT_1", "Wind", "103_CC_2"]


def plants(units=range(1, 7), periods=range(1, 7)):
    """Lot sizing whose two sets may be equal, and stand in either order in the indices."""
    draw, m = random.Random(0), pyo.ConcreteModel()
    units, periods = list(units), list(periods)
    m.on = pyo.Var(units, periods, domain=pyo.Binary)
    m.make = pyo.Var(periods, units, bounds=(0, 40))
    m.stock = pyo.Var(units, periods, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for u in units:
        before = 0
        for t in periods:
            m.rows.add(before + m.make[t, u] - m.stock[u, t] == draw.randint(1, 9))
            m.rows.add(m.make[t, u] <= 40 * m.on[u, t])
            before = m.stock[u, t]
    m.link = pyo.Constraint(periods, rule=lambda m, t: sum(m.make[t, :]) <= 9 * len(units))
    m.cost = pyo.Objective(expr=20 * sum(m.on.values()) + sum(m.stock.values()))
    return m


def contents(found):
    return {block.key: {variable.name for variable in block.variables} for block in found.blocks}


def of_unit(m, u):
    return {v.name for part in (m.on[u, :], m.make[:, u], m.stock[u, :]) for v in part}


@pytest.mark.parametrize("units", [range(1, 7), "uvwxyz"])
def test_the_rows_tell_which_positions_are_one_set(units):
    m = plants(units)
    found = alm.decompose(m)
    assert contents(found) == {u: of_unit(m, u) for u in units}
    assert found.linking == list(m.link.values())
    assert "index 0 of on, index 1 of make, index 0 of stock" in str(found)


def named(m, name):
    """The structure of the model as a file with these names would have it."""
    source = extract(m, Budget()).source
    names = [name(v.parent_component().name, *v.index()) for v in source.variables]
    renamed = replace(source, variables=names)
    return source, find_structure(renamed, Marks.none(source.model), Options(), Budget())


@pytest.mark.parametrize(
    "style", ["{}({}_{})", "{}[{},{}]", "{}_{}_{}", "{}#{}#{}", "{}{}_{}", "{}_('{}',_{})"]
)
def test_the_indices_in_names(style):
    m = plants(range(1, 13))
    split = named(m, style.format)[1].partition
    assert split.keys == list(range(1, 13)) and len(split.link_rows) == len(m.link)


def test_an_element_may_hold_underscores():
    m = plants(UNITS)
    source, structure = named(m, "{}({}_{})".format)
    split = structure.partition
    for block, key in enumerate(split.keys):
        (unit,) = [unit for unit in UNITS if unit in key]
        names = {source.variables[at].name for at in np.flatnonzero(split.owner == block)}
        assert names == of_unit(m, unit) and (key == unit or unit == "Wind")
    assert len(split.keys) == len(UNITS)


@pytest.mark.parametrize(
    "name",
    [lambda *parts: "x" + str(abs(hash(parts[1:])) * 9 + len(parts[0])), "{}(){}{})(_".format],
)
def test_names_that_say_nothing_leave_it_to_the_matrix(name):
    m = plants()
    assert len(named(m, name)[1].link_rows) == len(m.link)


def scenarios(names):
    """A network design with a copy of the arcs for each scenario. Blocks by arc look good too."""
    draw, m, arcs = random.Random(0), pyo.ConcreteModel(), range(12)
    for name in names:
        m.add_component(name, b := pyo.Block())
        b.x, b.y = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(arcs, bounds=(0, None))
        b.open = pyo.Constraint(arcs, rule=lambda b, a: b.y[a] <= draw.randint(5, 9) * b.x[a])
        b.demand = pyo.Constraint(expr=sum(b.y.values()) == draw.randint(20, 30))
    first, *others = map(m.component, names)
    m.link = pyo.ConstraintList(rule=[b.x[a] == first.x[a] for b in others for a in arcs])
    m.cost = pyo.Objective(expr=sum(first.x.values()))
    return m


@pytest.mark.parametrize(
    "names", [["hot", "dry", "mild", "wet", "cold"], [f"Scen{s}" for s in range(5)]]
)
@pytest.mark.parametrize("presolve", ["on", "off"])
def test_scenarios_that_are_written_out_are_the_blocks(names, presolve):
    m, options = scenarios(names), {"highs_options": {"presolve": presolve}}
    source = extract(m, Budget()).source
    source.variables = [v.name.replace(".", "_") for v in source.variables]
    from_file = user_structure(source, Marks.none(source.model), Options.merge(options))
    for keys in (contents(alm.decompose(m, **options)), from_file.partition.keys):
        assert [key for key in keys if key != "loose"] == names


def test_a_set_reaches_into_nested_blocks():
    """The outer Blocks are periods, and the blocks cut across them."""
    m, periods, items = pyo.ConcreteModel(), range(4), "abcde"
    m.period = pyo.Block(periods)
    for t, outer in m.period.items():
        outer.item = pyo.Block(list(items))
        for i, b in outer.item.items():
            b.on, b.make, b.stock = (
                pyo.Var(domain=pyo.Binary),
                *(pyo.Var(bounds=(0, 9)) for _ in "12"),
            )
            before = m.period[t - 1].item[i].stock if t else 0
            b.balance = pyo.Constraint(expr=before + b.make - b.stock == 2)
            b.most = pyo.Constraint(expr=b.make <= 9 * b.on)
        outer.link = pyo.Constraint(expr=sum(b.on for b in outer.item.values()) <= 5 - t % 2)
    m.cost = pyo.Objective(expr=sum(m.period[:].item[:].on))
    found = alm.decompose(m)
    assert list(contents(found)) == list(items)
    assert all(f"item[{key}]" in name for key, names in contents(found).items() for name in names)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_disjunction_follows_its_rows(transformation):
    m, jobs, machines = pyo.ConcreteModel(), range(4), ["saw", "drill", "paint"]
    m.start, m.end = pyo.Var(jobs, machines, bounds=(0, 99)), pyo.Var(bounds=(0, 99))
    m.order, m.apart = pyo.ConstraintList(), Disjunction(pyo.Any)
    for j in jobs:
        for first, then in zip(
            machines, [*(m.start[j, k] for k in machines[1:]), m.end], strict=True
        ):
            m.order.add(m.start[j, first] + 2 + j <= then)
    for k in machines:
        for i, j in combinations(jobs, 2):
            a, b = m.start[i, k], m.start[j, k]
            m.apart[len(m.apart)] = [a + 2 + i <= b, b + 2 + j <= a]
    m.cost = pyo.Objective(expr=m.end)
    pyo.TransformationFactory(transformation).apply_to(m)
    found = alm.decompose(m)
    assert list(contents(found)) == machines
    assert found.linking == [row for at, row in m.order.items() if at % 3]  # the last only ends


def test_indices_are_read_from_any_subset_of_the_variables():
    extracted = extract(plants(), Budget())
    some = Picked(extracted.source.variables, np.array([7, 40, 41]))
    table = read_marks(extracted).read_indices(some, Budget())
    assert [table.key(codes) for codes in table.codes] == [v.index() for v in some]


def test_time_is_kept_in_order_for_the_neighbourhoods():
    weeks = [f"w{t}" for t in range(1, 13)]
    m = plants("uvwxyz", weeks)
    alm.mark_linking(m.link)
    problem = search_for(m).problem
    (time,) = problem.slicings.found(Budget())
    assert time.ordered and time.elements == weeks
    variables = extract(m, Budget()).source.variables
    assert all(weeks[at] in v.index() for v, at in zip(variables, time.position, strict=True))
    travelled = pickle.loads(pickle.dumps(problem.slicings)).known
    assert np.array_equal(travelled[0].position, time.position)


def test_slices_alone_improve_a_solution():
    m = plants(periods=range(8))
    search, source = search_for(m, max_iterations=12), extract(m, Budget()).source
    model = replace(source.model, lower=np.where(source.model.integer, 1.0, source.model.lower))
    search.facts.offer_point(Solver(model, {}).run(Budget()).x, "warmstart")
    first = search.facts.objective

    class Slices(Neighbourhoods):
        def arms(self):
            return [arm for arm in super().arms() if arm.name == "slices 0"]

    run_stages(search, Slices)
    assert highs_value(m) - 1e-6 <= search.facts.objective < 0.9 * first
