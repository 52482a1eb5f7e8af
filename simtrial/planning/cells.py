"""What the trials of one size, under one assumption, leave for a search to work with."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Floats
from simtrial.planning.goals import Demands
from simtrial.results.columns import stopped_short

MEANS = ("enrolled", "screened", "days", "cost")
RARE = 0.01
"""What befalls a smaller share of trials goes unsaid."""


class Cell(NamedTuple):
    assumption: str
    patients: int
    figures: Mapping[str, Floats]
    """For each trial, the `MEANS`, its looks, outcomes observed and places used, and 1 or 0 for each goal."""
    is_cut_short: bool

    def at_most(self, patients: int) -> "Cell":
        size = min(self.patients, patients)
        sizes = np.minimum(self.figures["patients"], size)
        return self._replace(patients=size, figures={**self.figures, "patients": sizes})


def cell_of(assumption: str, patients: int, trials: pd.DataFrame, demands: Demands) -> Cell:
    columns = {name: trials[name] for name in (*MEANS, "looks")} | demands.met_by(trials)
    columns |= {name: trials.get(name, trials["enrolled"]) for name in ("observed", "places_used")}
    figures = {name: np.asarray(column, dtype=float) for name, column in columns.items()}
    figures["patients"] = np.full(len(trials), patients, dtype=float)
    return Cell(assumption, patients, figures, is_cut_short=bool(closures(trials)))


def closures(trials: pd.DataFrame) -> dict[str, float]:
    """By `stop_reason`, the share of trials that closed before they were full, though no monitor said so."""
    shares = trials["stop_reason"][stopped_short(trials)].value_counts() / len(trials)
    return {str(reason): share for reason, share in shares.items() if share >= RARE}


def by_size(cells: Iterable[Cell], figure: str) -> list[dict[int, Floats]]:
    """For each assumption, the trials' figures at each size, in rising order."""
    pooled: dict[str, dict[int, Floats]] = {}
    for cell in sorted(cells, key=lambda each: (each.assumption, each.patients)):
        own = pooled.setdefault(cell.assumption, {})
        own[cell.patients] = np.concatenate([own.get(cell.patients, []), cell.figures[figure]])
    return list(pooled.values())


def error_of(figures: Floats) -> float:
    """Of their mean."""
    return float(figures.std(ddof=1) / np.sqrt(len(figures)))
