"""Starts the command `alm` without the package's `__init__`, which would import Pyomo.

Pyomo starts the command twice for a solve, and calls it unavailable if `alm -v` takes 5 s.
"""

import sys
from importlib.util import find_spec, module_from_spec


def main() -> int:
    spec = find_spec("pyomo_alm")
    assert spec
    sys.modules.setdefault(spec.name, module_from_spec(spec))
    from pyomo_alm.version import VERSION

    if sys.argv[1:2] in (["-v"], ["--version"]):
        print(f"pyomo-alm {VERSION}")
        return 0
    from pyomo_alm import ampl

    return ampl.main(sys.argv[1:])
