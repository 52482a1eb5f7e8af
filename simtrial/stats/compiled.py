"""Compiles the few loops that array operations cannot make fast. It is slow to import."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

from simtrial.stats.arrays import Floats
from simtrial.stats.hazards import restricted_mean

Function = TypeVar("Function", bound=Callable[..., Any])


class _DispensableCache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache fails the call if a power cut has damaged its files, or if the disk is full."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Damage shows as one of many errors, by where it falls.
            with suppress(OSError):
                self.flush()  # Saving reads the index too.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """`numba.njit` has no option that chooses a cache."""

    def enable_caching(self) -> None:
        self._cache = _DispensableCache(self.py_func)


def compiled(function: Function) -> Function:
    """Machine code made at the first call, and kept on disk. Sums may be reordered for speed."""
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    dispatcher = _Dispatcher(function, targetoptions=options)
    with suppress(RuntimeError):  # No folder can be written to, so each process compiles for itself.
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


_restricted_mean = compiled(restricted_mean)


@compiled
def restricted_moments(
    log_ratios: Floats, hazards: Floats, lengths: Floats, sign: float, least: float, largest_log: float
) -> tuple[Floats, Floats, Floats]:
    """Signed restricted means, their slopes and the variances of working responses, patients by arms."""
    shape = log_ratios.shape
    means, slopes, variances = np.empty(shape), np.empty(shape), np.empty(shape)
    for patient in range(len(log_ratios)):
        for arm in range(len(hazards)):
            ratio = np.exp(min(log_ratios[patient, arm], largest_log))
            mean, slope, survival = _restricted_mean(hazards[arm], lengths, ratio, least)
            means[patient, arm], slopes[patient, arm] = sign * mean, sign * slope
            # A patient followed to the horizon tells as much of the log ratio as their chance of an event.
            variances[patient, arm] = slope**2 / (1 - survival)
    return means, slopes, variances
