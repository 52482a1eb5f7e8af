"""Which kinds of effect may exist, how large and how rough they may be, and how likely each is."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from policies.estimators.joint_gp.curves import DEGREES
from simtrial.contracts import Floats, Integers

SIZES = np.array([0.06, 0.12, 0.25, 0.5, 1.0, 2.5, 10.0])
SIZE_ODDS = np.array([1.0, 1.5, 1.5, 1.0, 0.5, 0.2, 0.05])
CHANCE = (0.4, 0.25, 0.15, 0.05)
PAIR = 7
TRIPLE = 4


@dataclass(frozen=True)
class Kind:
    """A kind of effect, such as the curvature of one covariate or the interaction of two."""

    degrees: Integers
    """Terms by covariates: each term is the product of one curve of each covariate."""
    variances: Floats
    """Terms by hypotheses, as multiples of the noise variance. The first hypothesis is "no effect"."""
    chance: float


@cache
def kinds() -> tuple[Kind, ...]:
    line = np.array([[1]])
    curve = np.arange(2, DEGREES + 1)[:, None]
    k = curve[:, 0] / 2
    pair, triple = _products(2, PAIR), _products(3, TRIPLE)
    return (
        _kind(line, [np.ones(1)] * 4, CHANCE[0]),
        _kind(curve, [k**-12, k**-4.5, k**-2, 1 / (1 + (k / 2.7) ** 10)], CHANCE[1]),
        _kind(pair, _interaction_shapes(pair), CHANCE[2]),
        _kind(triple, _interaction_shapes(triple), CHANCE[3]),
    )


def _products(covariates: int, total: int) -> Integers:
    return np.array([d for d in product(range(1, total), repeat=covariates) if sum(d) <= total])


def _interaction_shapes(degrees: Integers) -> list[Floats]:
    size, top = degrees.prod(axis=1).astype(float), degrees.max(axis=1)
    return [size**-10, size**-2.5, 1 / (1 + (top / 2.4) ** 10), 1 / (1 + (size / 5) ** 2)]


def _kind(degrees: Integers, shapes: list[Floats], chance: float) -> Kind:
    present = [size**2 * shape / shape.sum() for size in SIZES for shape in shapes]
    return Kind(degrees, np.column_stack([np.zeros(len(degrees)), *present]), chance)


def hypothesis_shares() -> Floats:
    """The prior over sizes and shapes, given that an effect exists."""
    odds = np.repeat(SIZE_ODDS, 4)
    return np.asarray(odds / odds.sum())
