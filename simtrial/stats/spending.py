"""The z bounds that hold a one-sided error rate over several looks, and over arms that share a control.

Each arm's z, times the root of the information, is √ρ·C + √(1 − ρ)·W, where the Brownian motion C is the
control's part and W the arm's own. Given C the arms are independent, so the density of each W is carried
from look to look on a grid (Armitage, McPherson and Rowe), and the result is averaged over paths of C.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
from scipy.special import ndtr, ndtri

from simtrial.stats.arrays import Floats

REACH = 9.0
"""The grid spans this many standard deviations each way."""
NEGLIGIBLE = 1e-11
CONTROL_PATHS = 1024
LONE_ARM_CELLS, SHARED_CONTROL_CELLS = 4096, 256


def obrien_fleming(alpha: float, share: float) -> float:
    """What Lan and DeMets's function of that type has spent at this share of the information."""
    return float(2 * ndtr(ndtri(alpha / 2) / math.sqrt(share))) if share > 0 else 0.0


def pocock(alpha: float, share: float) -> float:
    return alpha * math.log1p((math.e - 1) * share)


def overlaps_of(shares: Floats) -> tuple[float, ...]:
    """For each arm, the share of its z's variance that is the control's. A lone arm shares with none."""
    overlaps = [share / (share + shares[0]) for share in shares[1:].tolist()]
    return tuple(overlaps) if len(overlaps) > 1 else (0.0,)


def fractions_of(information: Sequence[float]) -> tuple[float, ...]:
    """Each look's share of the last one's information, which is never taken to fall."""
    reached = list(accumulate(information, max))
    return tuple(round(each / reached[-1], 7) for each in reached)


def crossing_probability(
    fractions: tuple[float, ...], bounds: Sequence[float], overlaps: tuple[float, ...]
) -> float:
    """The chance, with no effect, that some arm's z reaches its bound at some look."""
    alone = float(sum(ndtr(-bound) for bound in bounds))
    if len(bounds) == len(overlaps) == 1 or alone < NEGLIGIBLE:
        return alone * len(overlaps)
    return min(max(1 - _staying(fractions, tuple(bounds[:-1]), overlaps)(bounds[-1]), 0.0), 1.0)


def crossing_probabilities(
    fractions: tuple[float, ...], bounds: Sequence[float], means: Floats, floors: Sequence[float] = ()
) -> Floats:
    """The chance that one arm's z reaches a bound, for each column of its `means`, looks by cases.

    An arm whose z is under an interim look's floor goes no further.
    """
    shifts = means * np.sqrt(fractions)[:, None]
    # A cell must be narrower than the step from one look to the next.
    cells = SHARED_CONTROL_CELLS * math.ceil(math.sqrt(len(fractions) / 25))
    return 1 - _OwnPart(shifts, 1.0, cells, fractions, tuple(bounds[:-1]), floors=floors).under(bounds[-1])


class Bounds:
    """One trial's bounds, look by look. `shares` are the arms' shares of the patients, control first."""

    def __init__(self, shares: Floats) -> None:
        self._overlaps = overlaps_of(shares)
        self._information: tuple[float, ...] = ()
        self._bounds: tuple[float, ...] = ()
        self._spent = 0.0

    def next(self, information: float, spent: float) -> float:
        """The bound at which, with no effect, the chance of some rejection so far comes to `spent`."""
        if spent <= self._spent or not information > 0:
            return math.inf
        self._information += (max([information, *self._information[-1:]]),)
        if any(self._overlaps):
            shares = fractions_of(self._information)
        else:
            # A unit that seldom changes lets each look build on the work of those before.
            shares = tuple(np.ldexp(self._information, -math.frexp(self._information[-1])[1]).tolist())
        self._bounds += (_bound(shares, self._bounds, spent - self._spent, self._overlaps),)
        self._spent = spent
        return self._bounds[-1]


@lru_cache(maxsize=4096)
def _bound(
    shares: tuple[float, ...], earlier: tuple[float, ...], spend: float, overlaps: tuple[float, ...]
) -> float:
    bonferroni = float(-ndtri(spend / len(overlaps)))
    if spend < NEGLIGIBLE or (len(overlaps) == 1 and not earlier):
        return bonferroni
    staying = _staying(shares, earlier, overlaps)
    wanted, low, high = staying(math.inf) - spend, -REACH, bonferroni + 0.01
    # By halving, since importing SciPy's root finders would take longer than a thousand trials.
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if staying(middle) < wanted else (low, middle)
    return (low + high) / 2


@lru_cache(maxsize=4)
def _staying(
    shares: tuple[float, ...], earlier: tuple[float, ...], overlaps: tuple[float, ...]
) -> Callable[[float], float]:
    """The chance that no arm has crossed an `earlier` bound, nor crosses the one given at the last look."""
    if not any(overlaps):
        alone = _lone_arm(shares, earlier)
        return lambda bound: alone.under(bound).item() ** len(overlaps)
    paths, weights = _control_paths(shares)
    arms = [
        (_OwnPart(math.sqrt(each) * paths, math.sqrt(1 - each), SHARED_CONTROL_CELLS, shares, earlier), count)
        for each, count in Counter(overlaps).items()
    ]
    return lambda bound: float(weights @ math.prod(arm.under(bound) ** count for arm, count in arms))


@lru_cache(maxsize=64)
def _lone_arm(shares: tuple[float, ...], earlier: tuple[float, ...]) -> "_OwnPart":
    # Clearing the count's lowest bit finds an earlier look to start from, in a recursion that stays shallow.
    kept = len(shares) & (len(shares) - 1)
    start = _lone_arm(shares[:kept], earlier[: kept - 1]) if kept else None
    return _OwnPart(np.zeros((len(shares), 1)), 1.0, LONE_ARM_CELLS, shares, earlier, start)


class _OwnPart:
    """For each path of C, the distribution of W at the last look, where it has crossed no `earlier` bound."""

    def __init__(
        self,
        shared: Floats,
        scale: float,
        cells: int,
        shares: tuple[float, ...],
        earlier: tuple[float, ...],
        start: "_OwnPart | None" = None,
        floors: Sequence[float] = (),
    ) -> None:
        """`start` is the same at an earlier look. What falls under `floors` stays under every later bound."""
        self._shared, self._scale, self._shares = shared, scale, shares
        self._step, distance = 2 * REACH / cells, np.arange(cells) - cells // 2
        masses: Floats = start._masses if start else np.empty(0)
        fallen = np.zeros((1, 1))
        for look in range(len(start._shares) if start else 0, len(shares)):
            if look:
                masses = masses * self._parts_under(earlier[look - 1], look - 1, cells)
            if look and floors:
                low = masses * self._parts_under(floors[look - 1], look - 1, cells)
                masses, fallen = masses - low, fallen + low.sum(axis=1, keepdims=True)
            gain = shares[look] - (shares[look - 1] if look else 0.0)
            kernel = np.exp(-((distance * self._step) ** 2) / (2 * max(gain, 1e-12)))
            kernel /= kernel.sum()
            if look:
                spread = np.fft.rfft(np.concatenate([kernel[cells // 2 :], kernel[: cells // 2]]))
                masses = np.fft.irfft(np.fft.rfft(masses) * spread)
            else:
                masses = kernel[None]
        self._masses: Floats = np.broadcast_to(masses, (shared.shape[1], cells))
        self._below, self._rows = (
            self._masses.cumsum(axis=1) - self._masses + fallen,
            np.arange(shared.shape[1]),
        )

    def under(self, bound: float) -> Floats:
        edges = self._edges(bound, -1, self._masses.shape[1])
        cell = edges.astype(np.int64)
        return np.asarray(self._below[self._rows, cell] + (edges - cell) * self._masses[self._rows, cell])

    def _parts_under(self, bound: float, look: int, cells: int) -> Floats:
        parts = self._edges(bound, look, cells)[:, None] - np.arange(cells, dtype=float)
        return np.asarray(parts.clip(0.0, 1.0, out=parts))

    def _edges(self, bound: float, look: int, cells: int) -> Floats:
        """How many cells lie below the W at which the arm's z reaches `bound`."""
        level = bound * math.sqrt(self._shares[look])
        position = (level - self._shared[look]) / (self._scale * self._step) + cells // 2 + 0.5
        return np.asarray(np.minimum(np.maximum(position, 0), cells - 1e-9))


def _control_paths(shares: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Looks by paths, with weights. The ends lie on a grid, and Brownian bridges lead back from them."""
    ends = np.linspace(-5, 8, CONTROL_PATHS)
    paths, weights = [ends], np.exp(-(ends**2) / 2)
    for normals, later, share in zip(
        _even_normals(len(shares) - 1), shares[::-1], shares[-2::-1], strict=False
    ):
        ratio = share / later if later else 0.0
        paths.append(ratio * paths[-1] + math.sqrt(share * (1 - ratio)) * normals)
    return np.array(paths[::-1]), weights / weights.sum()


@lru_cache(maxsize=64)
def _even_normals(count: int) -> Floats:
    if not count:
        return np.empty((0, CONTROL_PATHS))
    from scipy.stats.qmc import Sobol

    return np.asarray(ndtri(Sobol(count, rng=np.random.default_rng(0)).random(CONTROL_PATHS).T))
