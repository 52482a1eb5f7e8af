"""The effects that the process may hold, and the hypotheses about each one's size and shape."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from policies.estimators.joint_gp.curves import DEGREES, Curves, curve_number
from simtrial.contracts import Floats, Integers

SIZES = np.array([0.06, 0.12, 0.25, 0.5, 1.0, 2.5, 10.0])
"""An effect's possible standard deviations over the patients, as multiples of the noise's."""
SHAPES = 4
"""How many ways an effect has of spreading its variance over its terms."""
HYPOTHESES = 1 + len(SIZES) * SHAPES
"""The first says that the effect is absent; then come the shapes of each size."""


class Kind(IntEnum):
    SLOPE = 0
    BEND = 1
    PAIR = 2
    TRIPLE = 3


class Effect(NamedTuple):
    kind: Kind
    covariates: tuple[int, ...]


@dataclass(frozen=True)
class Dictionary:
    """Effects, and the terms that they consist of. A term is the product of up to three curves."""

    effects: list[Effect]
    owners: Integers
    """Each term's effect, in rising order."""
    factors: Integers
    """Terms by three curves."""
    variances: Floats
    """Terms by hypotheses: the weight's prior variance, as a multiple of the noise's."""


def dictionary_of(effects: list[Effect], curves: Curves) -> Dictionary:
    """Leaves out the terms that a covariate has too few values for, and the effects that are left empty."""
    degrees, variances = zip(*(_terms(effect.kind) for effect in effects), strict=True)
    owners = np.repeat(np.arange(len(effects)), [len(terms) for terms in degrees])
    covariates = np.array([(*effect.covariates, 0, 0)[:3] for effect in effects])
    factors = curve_number(covariates[owners], np.vstack(degrees))
    usable = curves.usable.ravel()[factors].all(axis=1)
    kept, owners = np.unique(owners[usable], return_inverse=True)
    return Dictionary([effects[i] for i in kept], owners, factors[usable], np.vstack(variances)[usable])


def arm_patterns(arms: int) -> Floats:
    """Patterns by arms. An effect is shared by all arms, or belongs to one, or sets one against the rest."""
    opposed = (np.eye(arms) - 1 / arms) * arms / (arms - 1)
    # With two arms, each against the other is one pattern.
    return np.vstack([np.ones(arms), 1.5 * np.eye(arms), opposed[1:] if arms == 2 else opposed])


@cache
def _terms(kind: Kind) -> tuple[Integers, Floats]:
    """Terms by the degrees of their three curves, and terms by hypotheses."""
    if kind == Kind.SLOPE:
        degrees, shapes = np.array([[1]]), [np.ones(1)] * SHAPES
    elif kind == Kind.BEND:
        degrees = np.arange(2, DEGREES + 1)[:, None]
        pitch = degrees[:, 0] / 2
        # A parabola, a smooth curve, one as rough as a step, and a wave.
        shapes = [pitch**-30, pitch**-5, pitch**-2.2, 1 / (1 + (pitch / 2.5) ** 10)]
    else:
        count, most = (2, 7) if kind == Kind.PAIR else (3, 4)
        degrees = np.array([each for each in product(range(1, most), repeat=count) if sum(each) <= most])
        pitch, highest = degrees.prod(axis=1).astype(float), degrees.max(axis=1)
        # A product of lines, a smooth surface, products of parabolas, and a rough surface.
        shapes = [pitch**-20, pitch**-3, 1 / (1 + (highest / 2.4) ** 20), 1 / (1 + (pitch / 5) ** 2.5)]
    present = [size**2 * shape / shape.sum() for size in SIZES for shape in shapes]
    padded = np.pad(degrees, ((0, 0), (0, 3 - degrees.shape[1])))
    return padded, np.column_stack([np.zeros(len(degrees)), *present])
