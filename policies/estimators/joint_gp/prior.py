"""How likely each hypothesis is, once every effect has been weighed beside the others.

The prior has three levels, each summed over rather than fitted:
- a pattern of arms has no effects, or only slopes, or effects of any kind;
- within a pattern, the effects of one kind share a regime: absent, rare, common, or everywhere at one size;
- an effect is likelier if its covariates have other effects.
"""

from functools import cache

import numpy as np

from policies.estimators.joint_gp.effects import HYPOTHESES, SHAPES, SIZES, Effect, Kind
from simtrial.contracts import Floats

_SIZE_ODDS = np.array([0.4, 1.2, 1.5, 1.3, 0.6, 0.2, 0.05])
_NOTHING_SLOPES_ANYTHING = np.array([0.4, 0.2, 0.4])
_ODDS_BY_KIND = np.array([1.0, 0.6, 0.4, 0.1])
"""The odds that an effect of relevant covariates is present: half this if rare, thrice this if common."""
_EVERYWHERE_BY_KIND = np.array([0.35, 0.12, 0.03, 0.01])
_ABSENT = 0.25
_EXPECTED_COVARIATES = 2.0
"""About this many covariates are taken to matter until the data name them."""


class Beliefs:
    """The chance that each effect is present in each pattern of arms, refined by every call to `weigh`."""

    def __init__(self, effects: list[Effect], patterns: int, earlier: "Beliefs | None" = None) -> None:
        """`earlier` holds beliefs about the first of these effects."""
        self.present = np.zeros((len(effects), patterns))
        if earlier is not None:
            self.present[: len(earlier.present)] = earlier.present
        self._kinds = np.array([effect.kind for effect in effects])
        self._of_kind = (self._kinds == np.arange(len(Kind))[:, None]).astype(float)
        # −1 fills the unused places, and has the last row of `_of_covariate`.
        self._covariates = np.array([(*effect.covariates, -1, -1)[:3] for effect in effects])
        self._of_covariate = np.zeros((self._covariates.max() + 2, len(effects)))
        self._of_covariate[self._covariates, np.arange(len(effects))[:, None]] = 1
        self._unproven = min(1.0, _EXPECTED_COVARIATES / self._of_kind[Kind.SLOPE].sum())

    def relevance(self) -> Floats:
        """For each covariate, from nearly 0 to 1: how well established it is."""
        return self._relevance(self._of_covariate[:-1] @ self.present.sum(axis=1))

    def weigh(self, log_likelihood: Floats) -> Floats:
        """The hypotheses' posterior chances. Both arrays are effects by patterns by hypotheses."""
        shares, regime_odds, _ = _regimes()
        # The floor keeps every regime's likelihood above zero.
        weights = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=2, keepdims=True), -30))
        odds = self._heredity()[:, :, None] * regime_odds[self._kinds][:, None, :]
        fit = weights[:, :, :1] + odds * (weights[:, :, 1:] @ shares.T)
        by_kind = self._of_kind @ np.log(fit / (1 + odds)).reshape(len(fit), -1)
        regimes = _regime_chances(by_kind.reshape(len(Kind), *fit.shape[1:]))[self._kinds] / fit
        weights[:, :, 0] *= regimes.sum(axis=2)
        weights[:, :, 1:] *= (regimes * odds) @ shares
        self.present = 1 - weights[:, :, 0]
        return np.asarray(weights)

    def _heredity(self) -> Floats:
        """Effects by patterns: the relevance that an effect's covariates owe to their other effects."""
        # An effect in the same pattern of arms counts for most.
        support = 0.3 * self.present.sum(axis=1, keepdims=True) + 1.5 * self.present
        others = (self._of_covariate @ support)[self._covariates] - support[:, None]
        return np.asarray(self._relevance(others).prod(axis=1, where=self._covariates[:, :, None] >= 0))

    def _relevance(self, support: Floats) -> Floats:
        return 1 - (1 - self._unproven) * np.exp(-support)


def _regime_chances(log_likelihood: Floats) -> Floats:
    """Kinds by patterns by regimes, of which the first is "absent"."""
    likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=2, keepdims=True), -100))
    chances = likelihood * _regimes()[2][:, None, :]
    total = chances.sum(axis=2)
    absent = likelihood[:, :, 0] / total
    scope = np.array([absent.prod(axis=0), absent[1:].prod(axis=0), np.ones(absent.shape[1])])
    scope *= _NOTHING_SLOPES_ANYTHING[:, None]
    _, slopes, anything = scope / scope.sum(axis=0)
    allowed = np.array([slopes + anything, anything, anything, anything])
    chances *= (allowed / total)[:, :, None]
    chances[:, :, 0] += 1 - allowed
    return np.asarray(chances)


@cache
def _regimes() -> tuple[Floats, Floats, Floats]:
    """Regimes by the shares of a present effect's hypotheses; kinds by regimes' odds; and by their priors."""
    size = np.arange(HYPOTHESES - 1) // SHAPES
    broad = _SIZE_ODDS[size] / _SIZE_ODDS[size].sum()
    common_sizes = np.flatnonzero(SIZES <= 1)
    narrow = 0.15 ** ((size - common_sizes[:, None]) ** 2) + 0.1 * broad
    shares = np.vstack([broad, broad, broad, narrow / narrow.sum(axis=1, keepdims=True)])
    odds = np.hstack([np.outer(_ODDS_BY_KIND, [0, 0.5, 3]), np.full((len(Kind), len(narrow)), 30)])
    everywhere = np.outer(_EVERYWHERE_BY_KIND, _SIZE_ODDS[common_sizes] / _SIZE_ODDS[common_sizes].sum())
    rare_or_common = (1 - _ABSENT - _EVERYWHERE_BY_KIND) / 2
    priors = np.column_stack([np.full(len(Kind), _ABSENT), rare_or_common, rare_or_common, everywhere])
    return shares, odds, priors
