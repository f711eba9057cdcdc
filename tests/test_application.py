"""A public application, through its own driver. It runs after `pip install oemof.solph`."""

from importlib.util import find_spec

import pytest
from support import python

pytestmark = pytest.mark.skipif(not find_spec("oemof"), reason="oemof.solph is not installed")

# Three plants that start and stop, and a converter whose output is piecewise linear.
DISPATCH = """
import math, sys
import pandas
from oemof import solph
from oemof.solph.components import Sink, Source, experimental

solver, form, *options = sys.argv[1:]
system = solph.EnergySystem(
    timeindex=pandas.date_range("2030", periods=13, freq="h"), infer_last_interval=False
)
power, gas = solph.Bus(label="power"), solph.Bus(label="gas")
demand = solph.Flow(fix=[60 + 40 * math.sin(hour / 2) for hour in range(12)], nominal_capacity=1)
system.add(power, gas, Sink(label="town", inputs={power: demand}))
system.add(Source(label="well", outputs={gas: solph.Flow(variable_costs=10)}))
for plant in range(3):
    starts = solph.NonConvex(startup_costs=50, minimum_uptime=2)
    output = solph.Flow(
        nominal_capacity=30 + 5 * plant, minimum=0.4, variable_costs=20 + plant, nonconvex=starts
    )
    system.add(Source(label=f"plant {plant}", outputs={power: output}))
system.add(experimental.PiecewiseLinearConverter(
    label="turbine", inputs={gas: solph.Flow(nominal_capacity=100)}, outputs={power: solph.Flow()},
    in_breakpoints=[0, 25, 50, 100], conversion_function=lambda fuel: fuel**2 / 180, pw_repn=form,
))
model = solph.Model(system)
options = dict(option.split("=") for option in options)
model.solve(solver=solver, solver_io="nl", cmdline_options={"mip_rel_gap": 0, **options})
print(model.objective())
"""


def cost(*arguments, first=""):
    done = python("-c", first + DISPATCH, *arguments)
    assert done.returncode == 0, done.stderr
    return float(done.stdout.split()[-1])


def test_oemof_by_name_alone_and_after_an_import(alm_on_path):
    best = pytest.approx(cost("highs", "CC"))  # HiGHS takes no SOS
    assert cost("alm", "SOS2") == best
    assert cost("alm", "SOS2", first="import pyomo_alm") == best
    for name, package in ("scip", "pyscipopt"), ("gurobi", "gurobipy"):
        if find_spec(package):
            assert cost("alm", "SOS2", f"subsolver={name}") == best
