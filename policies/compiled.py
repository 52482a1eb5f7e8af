"""Compile the few loops that array operations cannot make fast."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function at its first call, and cache it on disk. Sums may be reordered for speed."""
    compiler = partial(numba.njit, function, fastmath={"reassoc", "contract"}, error_model="numpy")
    try:
        return cast(Function, compiler(cache=True))
    except RuntimeError:  # No folder can be written to, so each process compiles for itself.
        return cast(Function, compiler())
