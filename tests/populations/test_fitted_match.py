"""A fitted population has its pilot's events, or says how it differs from the pilot."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_drawn_from
from scipy import stats
from small_studies import run

from populations.fitted import Fitted
from populations.fitting.discrepancies import discrepancies
from populations.fitting.fit import Fit
from populations.fitting.truth import Suppositions
from simtrial.outcomes import proportional_hazards

TIMES = {"status": "event", "horizon": 18, "per": "month"}


def keys_of(data, **keys):
    data = data.assign(age=np.resize([50, 60, 70, 65, 55], len(data)))
    return {"data": data, "arm": "arm", "outcome": "y", "covariates": "age", **keys}


def visits(placebo=(31, 19, 12, 38), drug=(24, 11, 16, 49), early=0.0):
    """The counts are of events at 6, 12 and 18 months, and of none. A visit may be up to `early`."""
    rows = [
        (arm, month - early * event * patient / count, event)
        for arm, counts in (("Placebo", placebo), ("Drug", drug))
        for month, event, count in zip((6, 12, 18, 18), (1, 1, 1, 0), counts, strict=True)
        for patient in range(count)
    ]
    return pd.DataFrame(rows, columns=["arm", "y", "event"])


def values(distribution, count=300):
    """Each arm has the distribution's quantiles, so nothing is left to chance."""
    quantiles = distribution((np.arange(count) + 0.5) / count)
    return pd.DataFrame({"arm": np.repeat([0, 1], count), "y": np.tile(quantiles, 2)})


def aspects(population, supposed=Suppositions()):  # noqa: B008
    records = population.reading.records
    fit = Fit(records, [], population.outcome_kind(), None, supposed)
    return {found.aspect for found in discrepancies(records, fit)}


@pytest.mark.parametrize(
    "pilot",
    [visits(), visits(early=0.4), visits((6, 4, 3, 7), (5, 3, 3, 9)), visits((4, 5, 4, 187), (3, 3, 3, 191))],
    ids=["on the day", "in a window", "few patients", "few events"],
)
def test_events_found_at_visits_are_simulated_at_them(pilot):
    population = Fitted(**keys_of(pilot, **TIMES))
    rng = np.random.default_rng(0)
    patients = population.draw(40_000, rng)
    times = population.outcomes(population.means(patients).to_numpy(), rng)
    # The tolerance is at least 5 Monte Carlo errors, so a false alarm has a chance under 1 in 10,000.
    for month in (5, 6, 11, 12, 17, 18):
        share = np.mean((pilot.event == 1) & (pilot.y <= month))
        assert np.mean(times <= month + 1e-9) == pytest.approx(share, abs=0.005 + 0.04 * share)
    assert np.mean(times > 19) > 0.8 * np.mean(times > 18)
    assert aspects(population) == set()


def test_a_trial_has_as_many_events_as_a_pilot_of_visits():
    """The chance of a false alarm is 1 in 10,000."""
    population = {"kind": "fitted", **keys_of(visits(), **TIMES)}
    policies = {"plain": {"kind": "everyone", "estimator": "glm"}}
    trial = run(population=population, policies=policies, patients=1000, replicates=1).trials.iloc[0]
    assert_drawn_from(trial["events"], stats.binom(1000, 113 / 200))


def test_a_hazard_too_smooth_for_the_visits_would_be_noticed(monkeypatch):
    monkeypatch.setattr(proportional_hazards, "refined_starts", lambda time, event, starts, **_: starts)
    assert aspects(Fitted(**keys_of(visits(), **TIMES))) == {"events", "curve"}


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        (stats.norm().ppf, set()),
        (lambda rank: np.round(stats.norm(0, 2).ppf(rank)), set()),
        (stats.nbinom(2, 0.4).ppf, set()),
        (lambda rank: 1 * (rank > 0.99), set()),
        (lambda rank: (rank > 0.5) * stats.poisson(12).ppf(rank), {"events", "pile", "range"}),
        (lambda rank: stats.poisson(np.where(rank < 0.5, 20, 60)).ppf(2 * rank % 1), {"range"}),
        (lambda rank: 10 * np.round(stats.poisson(1000).ppf(rank) / 10), set()),
        (lambda rank: np.where(abs(rank - 0.5) < 0.3, 20, stats.poisson(20).ppf(rank)), {"shape"}),
    ],
    ids=["normal", "rounded", "overdispersed", "rare", "extra zeros", "two humps", "in tens", "a peak"],
)
def test_only_outcomes_unlike_the_pilots_are_noticed(distribution, expected):
    assert aspects(Fitted(**keys_of(values(distribution)))) == expected


def test_a_supposition_neither_hides_a_discrepancy_nor_makes_one():
    supposed = Suppositions(effects={1: 3.0})
    assert aspects(Fitted(**keys_of(values(stats.poisson(2).ppf))), supposed) == set()
    zeros = values(lambda rank: (rank > 0.5) * stats.poisson(12).ppf(rank))
    assert "events" in aspects(Fitted(**keys_of(zeros)), supposed)
    assert any(w.startswith("50% of") for w in Fitted(**keys_of(zeros, effect=3)).account().warnings)
