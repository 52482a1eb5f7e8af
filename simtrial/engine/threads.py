"""A trial uses one BLAS thread: more would fight over the cores, and could change the rounding."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    limiter: AbstractContextManager[object] = _pools(len(sys.modules)).limit(limits=1)
    return limiter


@lru_cache(maxsize=1)
def _pools(modules_loaded: int) -> ThreadpoolController:
    """Find the thread pools, once for each count of modules: only an import can bring a new pool."""
    return ThreadpoolController()
