"""Keeping the linear algebra libraries from fighting over the cores."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any


def one_blas_pool() -> AbstractContextManager[Any]:
    """Leave the cores to NumPy.

    NumPy's and SciPy's wheels each bring a BLAS whose idle threads spin, and code that alternates
    between them runs at half speed. System packages share one BLAS and need none of this.
    """
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return nullcontext()
    pools = ThreadpoolController()
    scipys = [pool["filepath"] for pool in pools.info() if "scipy.libs" in pool["filepath"]]
    return pools.select(filepath=scipys).limit(limits=1)
