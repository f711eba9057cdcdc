"""The parts of `pyomo.contrib.solver` that we use, wherever this version of Pyomo has them."""

from __future__ import annotations

from typing import Any

try:
    from pyomo.contrib.solver.common import base, config, factory, results, solution_loader, util
except ImportError:  # Pyomo 6.9.1
    from pyomo.contrib.solver import base, config, factory, results, util
    from pyomo.contrib.solver import solution as solution_loader


def _error(name: str, message: str) -> Any:
    """Pyomo 6.9.1 raises a plain RuntimeError in the place of each."""
    if hasattr(util, name):
        return getattr(util, name)

    def initialise(self: Exception, text: str = message) -> None:
        RuntimeError.__init__(self, text)

    return type(name, (RuntimeError,), {"__init__": initialise, "__module__": __name__})


def saying(error: Exception, text: str) -> Exception:
    """In Pyomo 6.9.2 these errors take no message."""
    error.args = (text,)
    return error


NoOptimalSolutionError = _error("NoOptimalSolutionError", "the solver found no optimal solution")
NoFeasibleSolutionError = _error("NoFeasibleSolutionError", "there is no solution to load")
NoSolutionError = _error("NoSolutionError", "there is no solution")
NoDualsError = _error("NoDualsError", "there are no duals")
NoReducedCostsError = _error("NoReducedCostsError", "there are no reduced costs")

SolverBase: Any = base.SolverBase
Availability = getattr(base, "Availability", None) or SolverBase.Availability
PersistentBranchAndBoundConfig: Any = config.PersistentBranchAndBoundConfig
SolverFactory = factory.SolverFactory
Results = results.Results
SolutionStatus = results.SolutionStatus
TerminationCondition = results.TerminationCondition
# It has this name from Pyomo 6.10.1 on.
SolutionLoader: Any = (
    getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
)
