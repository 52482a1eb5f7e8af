"""A time trend, and a truth that is drawn anew in each replicate."""

import numpy as np
import pandas as pd
import pytest
from small_studies import EVERYONE, run, study, times

from simtrial import InputError, Population


def formula(outcome, control, treated, drift):
    arms, covariates = {"control": control, "treated": treated}, {"x": {"kind": "normal"}}
    return {"kind": "formula", "covariates": covariates, "arms": arms, "outcome": outcome, "drift": drift}


def outcomes(results):
    log = results.log("p")
    ended = log[log["event"] == "outcome"].set_index("patient")
    return ended.assign(day=times(log, "arrived"))


def test_each_patient_has_the_drift_of_their_own_day_at_any_site():
    sites = [
        {"arrivals": 7, "screening_time": 2},
        {"arrivals": 1, "opens": 30, "case_mix": "0.2 + 0.5 * (x > 0)"},
    ]
    population = formula({"kind": "normal", "sd": 0}, "0", "1", "0.01 * day")
    results = run(population=population, patients=1400, operations={"sites": sites})
    seen, trial = outcomes(results), results.trials.iloc[0]
    np.testing.assert_allclose(seen["outcome"], (seen["arm"] == "treated") + 0.01 * seen["day"], atol=1e-9)
    assert (trial["effect_true"], trial["value"]) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("outcome", "start", "early", "late"),
    [
        ({"kind": "binary"}, "0.2", 0.2, 0.7),
        ({"kind": "count"}, "0.2", 0.2, 0.7),
        ({"kind": "survival", "horizon": 500}, "4", 1 / 4, 1 / 4 / np.exp(0.5)),
    ],
)
def test_it_moves_the_mean_or_the_log_hazard(outcome, start, early, late):
    population = formula(outcome, start, start, "0.5 * (day > 100)")
    policy = {"kind": "everyone", "estimator": "glm"}
    seen = outcomes(
        run(policy, population=population, patients=2000, operations={"sites": [{"arrivals": 10}]})
    )
    groups = seen.groupby(seen["day"] > 100)["outcome"]
    # Six means are each allowed 4 standard errors. False alarm: 4 in 10,000.
    assert (abs(groups.mean() - [early, late]) < 4 * groups.sem()).all()


def test_the_true_effect_is_that_of_the_days_on_which_patients_came():
    results = run(population=formula({"kind": "binary"}, "0.2", "0.8", "0.7 * (day > 20)"))
    late = (times(results.log("p"), "arrived").iloc[:60] > 20).mean()
    assert 0 < late < 1
    assert results.trials["effect_true"][0] == pytest.approx(0.6 * (1 - late) + 0.1 * late)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"drift": "0.1 * days"}, "for `drift`.*days"),
        ({"drift": "log(day)"}, "for `drift`.*day = 0"),
        ({"covariates": {"day": {"kind": "normal"}}}, "would hide the day"),
    ],
)
def test_a_bad_drift_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        study(population=formula({"kind": "normal"}, "0", "1", "day") | keys)


class Uncertain(Population):
    effect: float = 0.0

    def for_replicate(self, rng):
        return Uncertain(effect=rng.normal(0, 100))

    def draw(self, count, rng):
        return pd.DataFrame({"x": rng.normal(size=count)})

    def means(self, patients):
        return pd.DataFrame({"control": 0.0, "treated": self.effect}, patients.index)


def test_a_replicate_has_one_truth_for_all_its_policies_and_variants():
    policies = {"one": EVERYONE, "other": EVERYONE}
    trials = run(population=Uncertain(), policies=policies, replicates=3, grid={"patients": [40, 60]}).trials
    assert trials["effect_true"].nunique() == len(trials.groupby(["replicate", "effect_true"])) == 3
    # The standard error is at most 2 / √40, and the limit 4.4 of those. False alarm: 1 in 10,000 in all.
    np.testing.assert_allclose(trials["effect_unweighted"], trials["effect_true"], atol=1.4)
