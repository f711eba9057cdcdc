"""Whether a quadratic objective is convex. HiGHS looks only at the diagonal."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

# So much is added to a unit diagonal, since rounding leaves a sum of squares slightly indefinite.
_SHIFT = 1e-10


def concave_variable(hessian: Any) -> int | None:
    """A variable at which the Cholesky factorisation of this symmetric matrix fails, if any."""
    from scipy.sparse.linalg import splu

    used, diagonal = np.flatnonzero(np.diff(hessian.indptr)), hessian.diagonal()
    if (flat := diagonal[used] <= 0).any():
        return int(used[flat.argmax()])
    if hessian.nnz == len(used):
        return None
    scale = sparse.diags_array(diagonal[used] ** -0.5)
    matrix = (scale @ hessian[used][:, used] @ scale + _SHIFT * sparse.eye_array(len(used))).tocsc()
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of zero
        return int(used[0])
    # By variable. A pivot off the diagonal is taken only where that on it is zero.
    failed = (factors.U.diagonal() <= 0)[factors.perm_c] | (factors.perm_r != factors.perm_c)
    return int(used[failed.argmax()]) if failed.any() else None
