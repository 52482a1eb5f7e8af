"""Remember a function's last few answers by the contents of its arrays.

A trial's last look, its final analysis and its summary figures often ask the same of the same patients.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
MOST_ANSWERS = 4


class _Arguments:
    def __init__(self, given: tuple[Any, ...]) -> None:
        self.given = given
        self._contents = tuple(
            (each.dtype, each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each
            for each in given
        )

    def __hash__(self) -> int:
        return hash(self._contents)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Arguments) and self._contents == other._contents


def memoized(function: Callable[..., T]) -> Callable[..., T]:
    """Its callers share an answer, so none may change it."""
    held = lru_cache(MOST_ANSWERS)(lambda arguments: function(*arguments.given))
    return lambda *given: held(_Arguments(given))
