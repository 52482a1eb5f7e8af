"""The confirmatory trial's rival, time and cost."""

import numpy as np
import pytest
from monte_carlo import assert_drawn_from
from scipy import stats
from small_studies import run, study

from simtrial import InputError

BETTER_FOR_ALL = {
    "kind": "formula",
    "covariates": {"x": {"kind": "normal"}},
    "arms": {"old": "0", "new": "50"},
}


def test_a_rule_that_treats_everyone_beats_the_control_and_not_the_treatment():
    """The chance of a false alarm is at most 1 in 10,000."""
    keys = {"population": BETTER_FOR_ALL, "replicates": 10, "confirmatory": {"patients": 20, "alpha": 1e-5}}
    trials = run(
        grid={"confirmatory.against": ["old", "new"]}, costs={"patient": {"old": 1, "new": 10}}, **keys
    ).trials
    assert trials["confirmed"].tolist() == [True] * 10 + [False] * 10
    assert trials["confirmatory_cost"].tolist() == [110] * 10 + [200] * 10
    with pytest.raises(InputError, match=r"confirmatory\.against: there is no arm 'New'.*new"):
        study(**keys | {"confirmatory": {"patients": 20, "against": "New"}})


def test_its_time_and_cost_are_those_of_the_sites_without_the_learning_trials_limits():
    """The chance of a false alarm is 2 in 10,000."""
    site = {"opens": 30, "arrivals": 4}
    operations = {
        "sites": [site],
        "eligibility": "x > 0",
        "consent": 0.5,
        "outcome_delay": 90,
        "max_duration": 60,
    }
    costs = {"screening": 2, "patient": 10, "site_month": 30.4375}
    trials = run(
        population=BETTER_FOR_ALL,
        replicates=20,
        operations=operations,
        costs=costs,
        confirmatory={"patients": 100},
    ).trials
    # One arrival in four is randomized, which is one a day.
    assert_drawn_from((trials["confirmatory_screened"] - 100).sum(), stats.nbinom(20 * 100, 0.25))
    assert_drawn_from((trials["confirmatory_days"] - 30 - 90).sum(), stats.gamma(20 * 100))
    open_days = trials["confirmatory_days"] - 30 - 90
    np.testing.assert_allclose(
        trials["confirmatory_cost"], 2 * trials["confirmatory_screened"] + 1000 + open_days
    )
    np.testing.assert_allclose(trials["total_cost"], trials["cost"] + trials["confirmatory_cost"])
    np.testing.assert_allclose(trials["total_days"], trials["days"] + trials["confirmatory_days"])


def test_they_are_empty_if_the_arrivals_end_before_it_is_full():
    site = {"arrivals": [{"from": 0, "rate": 10}, {"from": 10, "rate": 0}]}
    trials = run(operations={"sites": [site]}, confirmatory={"patients": 500}).trials
    assert trials[["confirmatory_days", "total_days", "total_cost"]].isna().all(axis=None)


@pytest.mark.parametrize("limit", [{"places": "1 / year"}, {"screeners": 1, "screening_time": "1 year"}])
def test_its_patients_are_those_whom_its_sites_can_take(limit):
    """Nearly all arrive at a site where the drug does nothing, but which has no room for them in time."""
    population = BETTER_FOR_ALL | {"arms": {"old": "0", "new": "50 * (x > 0)"}}
    crowded = {"arrivals": 100, "case_mix": "x < 0", "patience": 0} | limit
    operations = {"sites": [crowded, {"arrivals": 1, "case_mix": "x > 0"}]}
    keys = {"patients": 20, "replicates": 2, "confirmatory": {"patients": 20}}
    assert run(population=population, operations=operations, **keys).trials["confirmed"].all()
