"""Each policy against the reference: is it better, and how many patients does it need to match?"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from simtrial.contracts import Floats
from simtrial.results.monte_carlo import ConfidenceInterval, confidence_interval, mean_and_margin

EFFORTS = ("patients", "screened", "months", "cost")
FEWEST_REPLICATES = 5
RESAMPLES = 2000
MOST_BATCHES = 1000


class Superiority(Enum):
    """How a policy's full-size rule compares with the reference's, or why that is unknown."""

    UNSCORED = auto()
    NOBODY_ENROLLED = auto()
    TOO_FEW_REPLICATES = auto()
    NO_SAMPLING_ERROR = auto()
    NO_DIFFERENCE = auto()
    WORSE = auto()
    BETTER = auto()


@dataclass(frozen=True)
class PairedComparison:
    """A policy's learning curves against the reference's, on the same simulated patients."""

    own: Floats
    """Replicates by checkpoints by figures: the `EFFORTS`, and then the rule's quality."""
    reference: Floats
    """The reference's curves, in the same replicates."""
    better: str
    sampling_error: float = 0
    """The error of the difference that more replicates would not shrink: NaN if it is unknown."""
    is_power_law: bool = True
    """Between checkpoints the log of the quality, and not the quality, is linear in the log of patients."""
    stream: int = 0
    """The seed of the sampling error's draws. Policies share the resampled replicates, but not these."""

    @cached_property
    def verdict(self) -> Superiority:
        if not (self.own[:, -1, 0].any() and self.reference[:, -1, 0].any()):
            return Superiority.NOBODY_ENROLLED
        if np.isnan(self.difference.estimate):
            return Superiority.UNSCORED
        if len(self.own) < FEWEST_REPLICATES:
            return Superiority.TOO_FEW_REPLICATES
        if self.is_tied:
            return Superiority.NO_DIFFERENCE
        if np.isnan(self.difference.low):
            return Superiority.NO_SAMPLING_ERROR
        if self.difference.low <= 0 <= self.difference.high:
            return Superiority.NO_DIFFERENCE
        return Superiority.BETTER if self._sign * self.difference.estimate < 0 else Superiority.WORSE

    @cached_property
    def difference(self) -> ConfidenceInterval:
        """The policy's quality less the reference's, at full size."""
        mean, margin = mean_and_margin(self.own[:, -1, -1] - self.reference[:, -1, -1])
        return confidence_interval(float(mean), float(margin), self.sampling_error)

    @cached_property
    def match(self) -> Floats:
        """The `EFFORTS` at the match: -inf if it comes by the first checkpoint, and inf if never."""
        return self._match_of(self.own)

    @cached_property
    def match_of_reference(self) -> Floats:
        """The `EFFORTS` at which the reference matches itself: below full size if it stopped improving."""
        return self._match_of(self.reference)

    @property
    def is_tied(self) -> bool:
        """Whether the two rules are equally good at full size in every replicate."""
        return bool((self.own[:, -1, -1] == self.reference[:, -1, -1]).all())

    @property
    def is_judged(self) -> bool:
        return self.verdict in (Superiority.BETTER, Superiority.NO_DIFFERENCE, Superiority.WORSE)

    @property
    def has_match(self) -> bool:
        """Whether a match can be given. Giving one only after a win would bias it downward."""
        return self.is_judged and not self.is_tied and self.own.shape[1] > 1

    @property
    def ever_matched(self) -> bool:
        """Whether the policy matched the reference at any checkpoint, even if it fell behind again."""
        return bool((self._losses(self.own)[:, -1] <= self._losses(self.reference)[-1, -1]).any())

    @cached_property
    def draws(self) -> Floats:
        """`match` in each resample of a paired bootstrap over replicates."""
        curves, references = _resampled_means([self.own, self.reference[:, -1, -1]])
        noise = np.random.default_rng([1, self.stream]).normal(
            0, np.nan_to_num(self.sampling_error), RESAMPLES
        )
        curves[..., -1] *= self._sign
        return crossings(
            curves, self._sign * (references + noise) + self._rounding, power_law=self.is_power_law
        )

    @property
    def resampled_totals(self) -> Floats:
        """The `EFFORTS` at full size in the same resamples."""
        return _resampled_means([self.own[:, -1, :-1]])[0]

    @cached_property
    def needs(self) -> dict[str, ConfidenceInterval]:
        """The `EFFORTS` at the match, with their intervals."""
        lows, highs = bootstrap_limits(self.draws, len(self.own))
        # A match off either end of the checkpoints takes that end's figures.
        first, last = self.own.mean(axis=0)[[0, -1], :-1]
        found = np.array([self.match, lows, highs])
        intervals = np.where(np.isinf(found), np.where(found < 0, first, last), found).T
        openings = map(bool, (lows[0] == -np.inf, highs[0] == np.inf, self.match[0] == np.inf))
        is_open_below, is_open_above, is_beyond = openings
        return {
            name: ConfidenceInterval(estimate, low, high, is_open_below, is_open_above, is_beyond)
            for name, (estimate, low, high) in zip(EFFORTS, intervals, strict=True)
        }

    @property
    def _sign(self) -> float:
        return 1.0 if self.better == "lower" else -1.0

    @property
    def _rounding(self) -> float:
        """The tolerance that lets a curve match itself, though its means are summed in another order."""
        return float(1e-12 * np.abs(self.reference[:, -1, -1]).mean())

    def _losses(self, curves: Floats) -> Floats:
        """The mean curve, with its quality turned so that lower is better."""
        return np.asarray(curves.mean(axis=0) * [*[1] * len(EFFORTS), self._sign])

    def _match_of(self, curves: Floats) -> Floats:
        target = self._losses(self.reference)[-1:, -1]
        found = crossings(self._losses(curves)[None], target, power_law=self.is_power_law)
        return np.asarray(found[0])


def full_size_efforts(curves: Floats) -> dict[str, ConfidenceInterval]:
    means, margins = mean_and_margin(curves[:, -1])
    if len(curves) < FEWEST_REPLICATES:
        return {name: ConfidenceInterval(means[n]) for n, name in enumerate(EFFORTS)}
    return {
        name: ConfidenceInterval(means[n], max(means[n] - margins[n], 0), means[n] + margins[n])
        for n, name in enumerate(EFFORTS)
    }


def crossings(curves: Floats, targets: Floats, *, power_law: bool) -> Floats:
    """For each curve, the efforts from which its loss (the last figure) stays at or below its target.

    Between checkpoints the loss is linear in the log of patients; with `power_law`, its log is, unless it
    falls to zero. The other efforts are linear in patients. An unscored checkpoint does not match.
    """
    behind = ~(curves[..., -1] <= targets[:, None])
    found = np.full((len(curves), curves.shape[2] - 1), -np.inf)
    found[behind[:, -1]] = np.inf
    rows = np.flatnonzero(behind.any(axis=1) & ~behind[:, -1])
    step = behind.shape[1] - 1 - behind[rows, ::-1].argmax(axis=1)
    before, after, target = curves[rows, step], curves[rows, step + 1], targets[rows]
    with np.errstate(all="ignore"):
        share = np.where(
            power_law & (after[:, -1] > 0),
            np.log(before[:, -1] / target) / np.log(before[:, -1] / after[:, -1]),
            (before[:, -1] - target) / (before[:, -1] - after[:, -1]),
        )
        growth = after[:, 0] / before[:, 0]
        along = np.nan_to_num((growth**share - 1) / (growth - 1), nan=1)
    found[rows] = (before + along[:, None] * (after - before))[:, :-1]
    return found


def bootstrap_limits(draws: Floats, replicates: int) -> tuple[Floats, Floats]:
    """The 95% limits of the expanded percentile interval, which widens as Student's t does."""
    tail = float(ndtr(np.sqrt(replicates / (replicates - 1)) * stdtrit(replicates - 1, 0.025)))
    return (
        np.quantile(draws, tail, axis=0, method="lower"),
        np.quantile(draws, 1 - tail, axis=0, method="higher"),
    )


def _resampled_means(samples: list[Floats]) -> list[Floats]:
    """Each sample's mean over the same resampled replicates. Very many are drawn in batches, for speed."""
    count = min(len(samples[0]), MOST_BATCHES)
    edges = np.linspace(0, len(samples[0]), count + 1).round().astype(int)
    drawn = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    weights = drawn / (drawn @ np.diff(edges))[:, None]
    return [np.tensordot(weights, np.add.reduceat(sample, edges[:-1]), axes=1) for sample in samples]
