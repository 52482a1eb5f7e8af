"""Draw the day on which each site opens, and the days on which patients arrive there."""

import heapq
import math
from collections.abc import Iterator
from itertools import repeat
from operator import itemgetter

from simtrial.protocol.operations import Operations, Site
from simtrial.protocol.streams import Streams

# A site with a rate drawn near zero must not push the clock to infinity.
LAST_DAY = 1e9


class OpenSite:
    """This is one site, with the random draws of one replicate."""

    def __init__(self, number: int, name: str, terms: Site, streams: Streams) -> None:
        self.number = number
        self.name, self.terms, self._streams = name, terms, streams
        self.opens = next(streams.durations(terms.opens, "opening", name))
        self.screening_times = streams.durations(terms.screening_time, "screening time", name)
        self.patiences = (
            streams.durations(terms.patience, "patience", name) if terms.patience else repeat(None)
        )

    @property
    def last_day(self) -> float:
        """Return the end of the site's last period with arrivals, leaving aside one that never ends."""
        ends = (end for start, end, rate in self._periods() if rate > 0 and start < end < LAST_DAY)
        return max(ends, default=0.0)

    def arrival_days(self) -> Iterator[float]:
        """Yield the days of a Poisson process, by inverting its cumulative rate at unit exponential gaps."""
        gaps = self._streams.draws(lambda count, rng: rng.exponential(size=count), "arrivals", self.name)
        gap = next(gaps)
        for day, end, rate in self._periods():
            while gap < (end - day) * rate:
                day += gap / rate
                yield day
                gap = next(gaps)
            gap -= (end - day) * rate

    def _periods(self) -> Iterator[tuple[float, float, float]]:
        variance = self.terms.rate_cv**2
        multiplier = 1.0
        if variance > 1e-12:
            multiplier = self._streams.generator("site rate", self.name).gamma(1 / variance, variance)
        origin = self.opens if self.terms.clock == "site" else 0.0
        starts = [max(origin + period.start, self.opens) for period in self.terms.arrivals]
        for start, end, period in zip(starts, [*starts[1:], math.inf], self.terms.arrivals, strict=True):
            yield start, min(end, LAST_DAY), period.rate * multiplier


def open_sites(operations: Operations, streams: Streams) -> list[OpenSite]:
    named = [(name, terms) for terms in operations.sites for name in terms.names]
    return [OpenSite(number, name, terms, streams) for number, (name, terms) in enumerate(named)]


def arrivals_at(sites: list[OpenSite]) -> Iterator[tuple[float, OpenSite]]:
    """Return all the sites' arrivals, in order of time."""
    each = [zip(site.arrival_days(), repeat(site)) for site in sites]
    return each[0] if len(each) == 1 else heapq.merge(*each, key=itemgetter(0))
