"""The effects that the model may hold, and the forms that each may take."""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.estimators.joint_gp import prior
from policies.estimators.joint_gp.curves import CONSTANT, CURVES, HILLS, LINE, PARABOLA, STEPS, WAVES, Indices
from simtrial.contracts import Floats, Integers

_FAINTEST, _MOST_TERMS = 0.01, 24
"""A series ends with this share of its first term's variance, or at about this many terms."""

Subject = tuple[tuple[int, int], ...]
"""What an effect depends on: up to three covariates, each with the highest degree that it may use."""


class EffectTable(NamedTuple):
    """The effects, their forms and their terms, in flat arrays. A form is a shape in a pattern of arms."""

    factors: Indices
    """The distinct terms, as `Basis.terms` takes them. The first is the constant."""
    members: Floats
    """By family: how many effects it has, counting those that are left out."""
    expected: Floats
    """By family: how many of them are expected to be present."""
    family: Indices
    """By effect: twice its number of covariates, plus its role, which is 1 for a modifier and else 0."""
    first_form: Indices
    """By effect, with one more at the end."""
    chance: Floats
    """By form: its shape's chance."""
    bent: NDArray[np.bool_]
    """By form: whether it is more than a line."""
    pattern: Indices
    """By form: its place among the effect's patterns."""
    loading: Floats
    """Forms by arms: the pattern itself, which is how the form enters each arm."""
    first_term: Indices
    """By form, with one more at the end."""
    column: Indices
    """By term of a form: its row in `factors`."""
    variance: Floats
    """By term of a form: its share of the form's variance."""


class _Shape(NamedTuple):
    chance: float
    curves: Integers
    """Terms by the subject's covariates."""
    variance: Floats = np.ones(1)


class _Block(NamedTuple):
    """One subject's part of `EffectTable`, with counts in place of positions."""

    forms: Integers
    chance: Floats
    bent: NDArray[np.bool_]
    pattern: Integers
    loading: Floats
    terms: Integers
    variance: Floats
    curves: Integers


@lru_cache(maxsize=32)
def effects_of(subjects: tuple[Subject, ...], arms: int) -> EffectTable:
    """For the constant and then each subject: a prognostic effect, and a modifier for each later arm."""
    subjects = ((), *subjects)
    blocks = [_block(tuple(degree for _, degree in subject), arms) for subject in subjects]
    forms, chance, bent, pattern, loading, terms, variance, _ = zip(*blocks, strict=True)
    factors, column = _distinct_terms(subjects, blocks)
    covariates = sum(len(subject) == 1 for subject in subjects)
    members = np.array([float(comb(covariates, order)) for order in range(4)])
    expected = np.append(1.0, np.minimum(prior.EXPECTED, np.multiply(prior.MOST_LIKELY, members[1:])))
    return EffectTable(
        factors=factors,
        members=np.outer(members, [1, arms - 1]).ravel(),
        expected=np.outer(expected, [1, arms - 1]).ravel(),
        family=np.array([2 * len(each) + (arm > 0) for each in subjects for arm in range(arms)], np.uintp),
        first_form=np.concatenate([[0], *forms]).cumsum().astype(np.uintp),
        chance=np.concatenate(chance),
        bent=np.concatenate(bent),
        pattern=np.concatenate(pattern).astype(np.uintp),
        loading=np.concatenate(loading),
        first_term=np.concatenate([[0], *terms]).cumsum().astype(np.uintp),
        column=column,
        variance=np.concatenate(variance),
    )


def _distinct_terms(subjects: tuple[Subject, ...], blocks: list[_Block]) -> tuple[Indices, Indices]:
    """Forms share terms. To find them quickly, a term's three curves are made the digits of one number."""
    base = CURVES * (1 + max((covariate for subject in subjects for covariate, _ in subject), default=0))
    digits, codes = base ** np.arange(3), []
    for subject, block in zip(subjects, blocks, strict=True):
        firsts = np.array([CURVES * covariate for covariate, _ in subject], dtype=np.int64)
        numbers = np.where(block.curves > 0, block.curves + firsts, 0)
        codes.append(np.sort(numbers)[:, ::-1] @ digits[: len(subject)])
    distinct, column = np.unique(np.concatenate(codes), return_inverse=True)
    return (distinct[:, None] // digits % base).astype(np.uintp), column.astype(np.uintp)


@cache
def _block(degrees: tuple[int, ...], arms: int) -> _Block:
    shapes = _shapes(degrees)
    total = sum(shape.chance for shape in shapes)
    by_effect = [list(product(enumerate(patterns), shapes)) for patterns in _patterns(arms)]
    forms = [form for own in by_effect for form in own]
    variance = np.concatenate([shape.variance / shape.variance.sum() for _, shape in forms])
    if not degrees:
        variance[1:] *= prior.AVERAGE_EFFECT**2
    return _Block(
        forms=np.array([len(own) for own in by_effect]),
        chance=np.array([shape.chance / total for _, shape in forms]),
        bent=np.array([shape.curves.sum() > 1 for _, shape in forms]),
        pattern=np.array([number for (number, _), _ in forms]),
        loading=np.array([loading for (_, loading), _ in forms]),
        terms=np.array([len(shape.curves) for _, shape in forms]),
        variance=variance,
        curves=np.concatenate([shape.curves for _, shape in forms]),
    )


def _patterns(arms: int) -> list[list[Floats]]:
    """For each of a subject's effects, the ways in which it may enter the arms, as in `prior`."""
    return [[np.ones(arms)], *([own, own - 1 / arms] for own in np.eye(arms)[1:])]


def _shapes(degrees: tuple[int, ...]) -> list[_Shape]:
    if not degrees:
        return [_Shape(1.0, np.zeros((1, 0), dtype=np.int64))]
    return _curves(degrees[0]) if len(degrees) == 1 else _surfaces(degrees)


def _curves(highest: int) -> list[_Shape]:
    chances = prior.CURVE_CHANCES
    shapes = [_Shape(chances["line"], np.array([[LINE]]))]
    if highest >= 2:
        shapes.append(_Shape(chances["parabola"], np.array([[LINE], [PARABOLA]]), np.ones(2)))
    if highest > 2:
        rough = np.array([LINE, PARABOLA, *WAVES[:highest]])[:, None]
        frequency = np.maximum(np.arange(-1.0, highest + 1), 2)
        shapes.append(_squared_exponential(chances["smooth"], (highest,), prior.LENGTHS["smooth"]))
        shapes.append(_Shape(chances["rough"], rough, frequency**-prior.ROUGH_POWER))
        shapes += [_Shape(chances["step"] / len(STEPS), np.array([[step]])) for step in STEPS]
    return shapes


def _surfaces(degrees: tuple[int, ...]) -> list[_Shape]:
    chances = prior.SURFACE_CHANCES
    parabolas = _by_degree([min(highest, PARABOLA) for highest in degrees])
    parabolas = parabolas[parabolas.sum(axis=1) <= 4]
    return [
        _Shape(chances["product"], np.full((1, len(degrees)), LINE)),
        _Shape(chances["parabolas"], parabolas, np.ones(len(parabolas))),
        *(_squared_exponential(chances[name], degrees, prior.LENGTHS[name]) for name in ("smooth", "bumpy")),
        *(_hills(chances["hill"], len(degrees)) if min(degrees) > 2 else []),
    ]


def _hills(chance: float, order: int) -> list[_Shape]:
    """One at each point of a grid. A little of its neighbours lets it shift and widen."""
    grid, shapes = np.array(list(product(HILLS, repeat=order))), []
    for top in grid:
        beside = grid[np.abs(grid - top).sum(axis=1) == 1]
        variance = np.append(1.0, np.full(len(beside), prior.HILL_SLACK))
        shapes.append(_Shape(chance / len(grid), np.vstack([top, beside]), variance))
    return shapes


def _squared_exponential(chance: float, degrees: tuple[int, ...], length: float) -> _Shape:
    """The leading terms of that kernel's cosine series."""
    waves = _by_degree(degrees)
    # A wave of variance 1 is √2 times a cosine, as the series needs.
    variance = np.exp(-0.5 * (np.pi * length) ** 2 * (waves**2).sum(axis=1))
    leading = np.flatnonzero(variance >= max(_FAINTEST * variance[0], np.sort(variance)[-_MOST_TERMS:][0]))
    return _Shape(chance, np.where(waves > 0, waves + WAVES.start - 1, CONSTANT)[leading], variance[leading])


def _by_degree(highest: Sequence[int]) -> Integers:
    """Every choice of a degree for each covariate but all 0, from the simplest on."""
    every = np.array(list(product(*(range(most + 1) for most in highest)))[1:])
    return every[np.argsort((every**2).sum(axis=1), kind="stable")]
