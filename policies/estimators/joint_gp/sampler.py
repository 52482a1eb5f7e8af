"""A Gibbs sampler for the spike-and-slab prior: each effect in turn draws its form, size and weights."""

from typing import Any, NamedTuple

import numpy as np

from policies.estimators.joint_gp import prior
from policies.estimators.joint_gp.effects import EffectTable
from policies.estimators.joint_gp.likelihood import Quadratic
from simtrial.contracts import Floats
from simtrial.stats.compiled import compiled

_ABSENT = -1
_SIZES = len(prior.SIZES)
"""A constant, so that the compiler can unroll its loops."""
_FORM_EVERY = 2
"""Forms and sizes, which are costly to draw, are drawn once in this many sweeps."""
_NEGLIGIBLE = 10.0
"""A form whose log odds are this far below the best is not drawn."""


class Forms(NamedTuple):
    """What the covariates settle about each form. Each of its terms is orthogonalized to those before it."""

    mixing: Floats
    """By term: the orthogonalized term, as weights on its form's terms."""
    variance: Floats
    """Terms by sizes: the orthogonalized term's prior variance, as a multiple of the noise's."""
    left: Floats
    """Terms by sizes: the posterior variance, as a multiple of the noise's."""
    log_odds: Floats
    """Forms by sizes: against absence, if the data gave no sign of the effect."""


def forms_given(effects: EffectTable, gram: Floats) -> Forms:
    mixing, information = _orthogonalize(effects, gram, int(np.diff(effects.first_term).max()))
    variance = effects.variance[:, None] * prior.SIZES**2
    growth = 1 + variance * information[:, None]
    spent = np.add.reduceat(np.log(growth), effects.first_term[:-1].astype(np.intp)) / 2
    return Forms(mixing, variance, variance / growth, np.log(effects.chance)[:, None] - spent)


@compiled
def _orthogonalize(effects: EffectTable, gram: Floats, most: int) -> tuple[Floats, Floats]:
    """Gram-Schmidt in each form of up to `most` terms gives `Forms.mixing` and each term's information."""
    column, first_term = effects.column, effects.first_term
    mixing, information, overlap = np.zeros((len(column), most)), np.zeros(len(column)), np.empty(most)
    for form in range(len(effects.loading)):
        first = np.intp(first_term[form])
        for j in range(np.intp(first_term[form + 1]) - first):
            for i in range(j + 1):
                overlap[i] = 0.0
                for arm in range(len(gram)):
                    overlap[i] += (
                        effects.loading[form, arm] ** 2 * gram[arm, column[first + j], column[first + i]]
                    )
            mixing[first + j, j], information[first + j] = 1.0, overlap[j]
            for k in range(j):
                shared = 0.0
                for i in range(k + 1):
                    shared += mixing[first + k, i] * overlap[i]
                slope = shared / information[first + k]
                information[first + j] -= slope * shared
                for i in range(k + 1):
                    mixing[first + j, i] -= slope * mixing[first + k, i]
    return mixing, information


class Draws(NamedTuple):
    weights: Floats
    """Sweeps by arms by the distinct terms."""
    noise: Floats
    """The noise's variance at each sweep."""
    present: Floats
    """Sweeps by effects: 1 or 0."""


class _Urns(NamedTuple):
    """The prior's made-up counts, to which the other effects of a family add their own."""

    present: float
    absent: Floats
    """By family, and as if all its other effects were absent."""
    sizes: Floats
    patterns: Floats
    """Roles by patterns."""
    first_bend: float


def sample(effects: EffectTable, likelihood: Quadratic, sweeps: int, rng: np.random.Generator) -> Draws:
    """Starts with every effect absent, so the first sweeps are not yet from the posterior."""
    absences = prior.FIRMNESS * (effects.members / np.maximum(effects.expected, 1e-9) - 1)
    sizes = prior.FIRMNESS * prior.SIZE_CHANCES
    patterns = prior.FIRMNESS * np.array([[1.0, 0.0], prior.PATTERN_CHANCES])
    urns = _Urns(prior.FIRMNESS, absences + effects.members - 1, sizes, patterns, prior.FIRST_BEND)
    return Draws(*_sweep(effects, forms_given(effects, likelihood.gram), urns, likelihood, sweeps, rng))


@compiled
def _sweep(
    effects: EffectTable,
    forms: Forms,
    urns: _Urns,
    likelihood: Quadratic,
    sweeps: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    (arms, columns), count = likelihood.score.shape, len(effects.family)
    draws, noises, present = np.zeros((sweeps, arms, columns)), np.empty(sweeps), np.zeros((sweeps, count))
    form_of, size_of = np.full(count, _ABSENT), np.full(count, 0)
    weights = np.zeros((count, forms.mixing.shape[1]))
    # By family: its effects of each size, and then those of each pattern. By role: its bent effects.
    found, bends = np.zeros((len(urns.absent), _SIZES + urns.patterns.shape[1])), np.zeros(2)
    residual, pulls, odds = likelihood.score.copy(), np.empty((2, len(effects.column))), forms.log_odds.copy()
    noise = likelihood.noise or (likelihood.squares + 1) / (likelihood.patients + 1)
    for sweep in range(sweeps):
        penalty, terms = 0.0, 0
        for effect in range(count):
            family, own = np.intp(effects.family[effect]), weights[effect]
            form, size = form_of[effect], size_of[effect]
            if form != _ABSENT:
                _tally(found[family], bends, effects, family, form, size, -1.0)
                _add_to_score(residual, effects, likelihood.gram, form, own, 1.0)
            if sweep % _FORM_EVERY == 0:
                start, stop = effects.first_form[effect], effects.first_form[effect + 1]
                _weigh(odds, pulls, effects, forms, start, stop, residual, noise)
                form, size = _pick(odds, effects, urns, effect, found[family], bends, rng.random())
                form_of[effect], size_of[effect] = form, size
            elif form != _ABSENT:
                _weigh(odds, pulls, effects, forms, np.uintp(form), np.uintp(form + 1), residual, noise)
            if form == _ABSENT:
                continue
            _tally(found[family], bends, effects, family, form, size, 1.0)
            present[sweep, effect] = 1
            first, last = np.intp(effects.first_term[form]), np.intp(effects.first_term[form + 1])
            for term in range(first, last):
                left = forms.left[term, size]
                weight = left * pulls[1, term] + np.sqrt(noise * left) * rng.standard_normal()
                penalty, terms = penalty + weight**2 / forms.variance[term, size], terms + 1
                own[term - first] = weight
                for i in range(term - first):
                    own[i] += weight * forms.mixing[term, i]
            for term in range(first, last):
                for arm in range(arms):
                    draws[sweep, arm, effects.column[term]] += effects.loading[form, arm] * own[term - first]
            _add_to_score(residual, effects, likelihood.gram, form, own, -1.0)
        if not likelihood.noise:
            squares = likelihood.squares + penalty
            for arm in range(arms):
                for j in range(columns):
                    squares -= draws[sweep, arm, j] * (likelihood.score[arm, j] + residual[arm, j])
            # The small addition keeps a tiny or noiseless sample from being trusted utterly.
            noise = (squares + 0.1) / rng.chisquare(likelihood.patients + terms + 1)
        noises[sweep] = noise
    return draws, noises, present


@compiled
def _tally(
    found: Floats, bends: Floats, effects: EffectTable, family: np.intp, form: int, size: int, sign: float
) -> None:
    found[size] += sign
    found[_SIZES + np.intp(effects.pattern[form])] += sign
    bends[family % 2] += sign * effects.bent[form]


@compiled
def _add_to_score(
    score: Floats, effects: EffectTable, gram: Floats, form: int, weights: Floats, sign: float
) -> None:
    first = effects.first_term[form]
    for arm in range(len(gram)):
        if effects.loading[form, arm] != 0:
            for term in range(first, effects.first_term[form + 1]):
                amount, row = sign * effects.loading[form, arm] * weights[term - first], effects.column[term]
                for j in range(score.shape[1]):
                    score[arm, j] += amount * gram[arm, row, j]


@compiled
def _weigh(
    odds: Floats,
    pulls: Floats,
    effects: EffectTable,
    forms: Forms,
    start: np.uintp,
    stop: np.uintp,
    score: Floats,
    noise: float,
) -> None:
    """Fill in the log odds of some forms, and the score of each term before and after Gram-Schmidt."""
    for form in range(start, stop):
        first = effects.first_term[form]
        for size in range(_SIZES):
            odds[form, size] = forms.log_odds[form, size]
        for term in range(first, effects.first_term[np.intp(form) + 1]):
            pull = 0.0
            for arm in range(len(score)):
                pull += effects.loading[form, arm] * score[arm, effects.column[term]]
            pulls[0, term] = pull
            for earlier in range(first, term):
                pull += forms.mixing[term, earlier - first] * pulls[0, earlier]
            pulls[1, term] = pull
            for size in range(_SIZES):
                odds[form, size] += pull * pull * (0.5 / noise) * forms.left[term, size]


@compiled
def _pick(
    odds: Floats, effects: EffectTable, urns: _Urns, effect: int, found: Floats, bends: Floats, coin: float
) -> tuple[Any, int]:
    """A form and a size. `found` and `bends` count the other effects."""
    first, last = effects.first_form[effect], effects.first_form[effect + 1]
    others = firmness = best = 0.0
    for size in range(_SIZES):
        others, firmness = others + found[size], firmness + urns.sizes[size]
        for form in range(first, last):
            best = max(best, odds[form, size])
    family = np.intp(effects.family[effect])
    present = (others + urns.present) / (others + firmness) / (others + urns.patterns[0, 0])
    total = absent = (urns.absent[family] - others) * np.exp(-best)
    for form in range(first, last):
        pattern = np.intp(effects.pattern[form])
        share = present * (found[_SIZES + pattern] + urns.patterns[family % 2, pattern])
        if effects.bent[form] and not bends[family % 2]:
            share *= urns.first_bend
        for size in range(_SIZES):
            gap = odds[form, size] - best
            if gap > -_NEGLIGIBLE:
                total += share * (found[size] + urns.sizes[size]) * np.exp(np.float32(gap))
            odds[form, size] = total
    if coin * total >= absent:
        for form in range(first, last):
            for size in range(_SIZES):
                if coin * total < odds[form, size]:
                    return np.intp(form), size
    return _ABSENT, 0
