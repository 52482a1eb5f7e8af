"""Every random draw descends from (seed, replicate, purpose)."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat

import numpy as np

from simtrial.contracts import Floats
from simtrial.protocol.units import Duration, Fixed

# Draws come in batches of a fixed size, so that the n-th never depends on how many are used.
BATCH = 1024
SEED_WORDS = 4


@dataclass(frozen=True)
class Streams:
    seed: int
    replicate: int

    def generator(self, *purpose: object) -> np.random.Generator:
        # The words of `SeedSequence(seed, spawn_key=(replicate, key))`, which takes longer to lay them out.
        words = (*_words(self.seed, SEED_WORDS), *_words(self.replicate), *_key(repr(purpose)))
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(np.array(words, dtype=np.uint32))))

    def draws(self, draw: Callable[[int, np.random.Generator], Floats], *purpose: object) -> Iterator[float]:
        def batches() -> Iterator[list[float]]:
            rng = self.generator(*purpose)
            while True:
                yield draw(BATCH, rng).tolist()

        return chain.from_iterable(batches())

    def uniforms(self, *purpose: object) -> Iterator[float]:
        return self.draws(lambda count, rng: rng.random(count), *purpose)

    def durations(self, duration: Duration, *purpose: object) -> Iterator[float]:
        return repeat(duration.days) if isinstance(duration, Fixed) else self.draws(duration.draw, *purpose)


def _words(number: int, fewest: int = 1) -> list[int]:
    return [
        number >> shift & 0xFFFFFFFF for shift in range(0, max(int(number).bit_length(), 32 * fewest), 32)
    ]


@lru_cache(maxsize=4096)
def _key(purpose: str) -> list[int]:
    return _words(int.from_bytes(hashlib.sha256(purpose.encode()).digest()[:8]))
