"""A core of the variables of low reduced cost, over which kernels sweep several times faster."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags
from ..oracles.batch import Batch
from ..oracles.kernel import KernelOracle
from ..structure.decomposed import Decomposed
from ..system.clock import Budget, OutOfTime

_KEPT_CORES = 4  # cached, since running passes may still be using them


def core_batch(problem: Decomposed, bits: bytes | None, budget: Budget) -> Batch | None:
    """The batch without the variables flagged in `bits`. It is the full batch if a block would lose
    its kernel, or time runs out."""
    if bits is None:
        return problem.batch
    cores: dict[bytes, Batch | None] = problem.derived.get("cores", {})
    if bits not in cores:
        excluded = np.unpackbits(np.frombuffer(bits, dtype=np.uint8)).astype(bool)
        try:
            core = _without(problem, excluded, budget)
        except OutOfTime:
            core = None
        latest = dict(list(cores.items())[1 - _KEPT_CORES :])
        problem.derived["cores"] = cores = {**latest, bits: core}
    return cores[bits] or problem.batch


def _without(problem: Decomposed, excluded: Flags, budget: Budget) -> Batch | None:
    assert problem.whole and problem.batch
    members = {}
    for number, kind in zip(problem.batch.numbers, problem.batch.kinds, strict=True):
        held = np.all([excluded[problem.whole.variables[block]] for block in kind.members], axis=0)
        oracle = kind.oracle
        if held.any():
            lower, upper = kind.model.lower, kind.model.upper
            oracle = kind.within(lower, np.where(held, lower, upper), budget).oracle
        if not isinstance(oracle, KernelOracle):
            return None
        members[number] = kind, oracle
    return Batch(members, problem.row_count)
