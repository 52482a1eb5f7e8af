import pickle
import re

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_standard_error
from small_studies import EVERYONE, INTERVAL, of_kind, run, study

import simtrial
from simtrial import Decision, Estimator, InputError, Policy, Prediction


def pilot(rows=600, seed=0):
    """Arm b, given to a quarter, gains 2 where x > 0 and loses 2 elsewhere."""
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=rows), rng.choice(["a", "b"], rows, p=[0.75, 0.25])
    outcome = 10 + np.where(arm == "b", 2 * np.sign(x), 0) + rng.normal(size=rows)
    return pd.DataFrame(
        {"arm": arm, "x": x, "site": rng.choice(["north", "south", "west"], rows), "y": outcome}
    )


def table(data, **keys):
    return {"kind": "table", "data": data, "arm": "arm", "outcome": "y", "covariates": ["x", "site"]} | keys


class TrueRule(Estimator):
    def fit(self, data):
        pass

    def predict(self, x):
        return Prediction(np.column_stack([np.zeros(len(x)), x[:, 0]]), np.ones((len(x), 2, 2)))


def test_the_value_is_the_normalized_weighted_mean_and_single_arms_their_own():
    """The chance of a false alarm is 1 in 10,000."""
    data = pilot()
    summary = run(EVERYONE | {"estimator": TrueRule}, population=table(data, folds=1)).summary.set_index(
        "policy"
    )
    followed = data[(data["arm"] == "b") == (data["x"] > 0)]
    weights = 1 / followed["arm"].map(data["arm"].value_counts(normalize=True))
    assert summary["value"]["p"] == pytest.approx(np.average(followed["y"], weights=weights))
    assert_mean(summary["value_augmented"]["p"], 11, sd=summary["value_augmented_sampling_se"]["p"])
    for arm, outcomes in data.groupby("arm")["y"]:
        assert summary["value"][f"all on {arm}"] == pytest.approx(outcomes.mean())
        assert summary["value_sampling_se"][f"all on {arm}"] == pytest.approx(outcomes.sem(), rel=0.01)


def test_reshuffling_shrinks_only_the_monte_carlo_error():
    """Each margin is over 5 Monte Carlo errors, so the chance of a false alarm is under 5 in 10,000."""
    few, many = (run(population=table(pilot()), patients=400, replicates=n).summary.iloc[0] for n in (2, 12))
    # Between seeds the two errors differ with an SD of under 2%, and the Monte Carlo error is about a tenth.
    assert many["value_sampling_se"] == pytest.approx(few["value_sampling_se"], rel=0.1)
    assert many["value_sampling_se"] > 3 * many["value_se"]


def test_the_sampling_error_is_the_spread_between_real_trials():
    """The chance of a false alarm is about 8 in 10,000."""
    policy = EVERYONE | {"estimator": TrueRule}
    pilots = (table(pilot(300, seed), folds=2, covariates=["x"]) for seed in range(30))
    rows = pd.DataFrame(run(policy, population=each).summary.iloc[0] for each in pilots)
    for value in ("value", "value_augmented"):
        assert_standard_error(rows[f"{value}_sampling_se"].mean(), rows[value], alpha=4e-4)


def test_folds_share_out_the_rows_and_patients_keep_their_arm_and_outcome():
    data = pilot(200)
    events = run(population=table(data), patients=160).events
    seen = of_kind(events, "arrived")[["fold", "patient", "x_x"]].merge(
        of_kind(events, "outcome")[["fold", "patient", "arm", "outcome"]]
    )
    assert (seen.groupby("x_x").size() == 4).all()
    assert len(seen.merge(data, left_on=["x_x", "arm", "outcome"], right_on=["x", "arm", "y"])) == 800


class ShowsX(Policy):
    def decide(self, x, evidence):
        return Decision(1.0, estimate=x[0])


def test_missing_covariates_are_filled_from_training_rows_alone():
    data = pilot(200)
    data.loc[:19, "x"] = np.nan
    events = run(ShowsX(estimator="linear"), population=table(data), patients=160).events
    for _, log in events.groupby("fold"):
        recorded, shown = of_kind(log, "arrived")["x_x"], of_kind(log, "screened")["estimate"]
        assert set(shown[recorded.isna().to_numpy()]) == {recorded.median()}


def test_a_table_that_runs_out_says_so():
    assert set(run(INTERVAL, population=table(pilot()), patients=450).trials["stop_reason"]) == {"exhausted"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"patients": 500}, "more than the 480 rows"),
        ({"policies": {"p": "minmaxpics"}}, "picks arms"),
        ({"operations": {"randomization": "simple"}}, "no place in a replay"),
        ({"confirmatory": {"patients": 100}}, "no place in a replay"),
    ],
)
def test_what_a_replay_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        study(population=table(pilot()), **keys)


def test_the_learned_rule_can_be_taken_away_from_stored_results(tmp_path):
    data, path = pilot().assign(y=lambda rows: -rows["y"]), tmp_path / "pilot.csv"
    data.to_csv(path, index=False)
    population = table(None, file=path, better="lower", folds=1, covariates=["x"])
    run(population=population, patients=600, out=tmp_path / "out")
    rule = pickle.loads(pickle.dumps(simtrial.load(tmp_path / "out").rule("p")))
    advice = rule.predict(pd.DataFrame({"x": [-1, 1, None], "other": 0}, index=list("uvw")))
    assert advice["arm"][["u", "v"]].tolist() == ["a", "b"]
    lines = {arm: np.polyfit(rows["x"], rows["y"], 1) for arm, rows in data.groupby("arm")}
    assert np.allclose(advice["contrast"], np.polyval(lines["b"] - lines["a"], [-1, 1, data["x"].median()]))
    assert advice["lower"]["v"] < advice["contrast"]["v"] < advice["upper"]["v"] < 0
    with pytest.raises(InputError, match=r"'x' .*missing"):
        rule.predict(pd.DataFrame({"X1": [0]}))

    data.assign(y=data["y"] * 2).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"no longer .*stored"):
        simtrial.load(tmp_path / "out").rule("p")
    with pytest.raises(InputError, match="different data file"):
        run(population=population, patients=600, out=tmp_path / "out")


def test_a_rule_refuses_a_level_that_it_never_met():
    rule = run(population=table(pilot())).rule("p")
    assert len(rule.predict(pd.DataFrame({"x": [0], "site": [" North "]}))) == 1
    with pytest.raises(InputError, match="unknown level 'east'"):
        rule.predict(pd.DataFrame({"x": [0], "site": ["east"]}))


@pytest.mark.parametrize(("better", "price"), [("higher", -3), ("lower", 3)])
def test_with_a_delta_rules_are_judged_net_of_it(better, price):
    results = run(population=table(pilot(), better=better, arms=["a", "b"]), delta=3, patients=300)
    trials, summary = results.trials, results.summary.set_index("policy")
    assert np.allclose(trials["net_value"], trials["value"] + price * trials["share_treated"])
    assert (summary["net_value"] - summary["value"])[["all on a", "all on b"]].tolist() == pytest.approx(
        [0, price]
    )
    assert "net of δ" in repr(results)


def test_an_imputed_value_makes_nobody_eligible():
    data = pilot(200)
    data.loc[:19, "x"] = np.nan
    results = run(population=table(data, folds=1), patients=180, operations={"eligibility": "x > -99"})
    arrived = of_kind(results.events, "arrived")
    ineligible = results.events[results.events["reason"] == "ineligible"]["patient"]
    assert set(ineligible) == set(arrived[arrived["x_x"].isna()]["patient"]) != set()
    assert re.findall(r"\d+", results.manifest["variants"][0]["account"]["facts"][-1])[:2] == ["180", "20"]


def test_strata_undo_an_allocation_that_differed():
    """Arm b loses 1 in both stages, but most of its patients are in the stage that does well."""
    rng = np.random.default_rng(0)
    cells = {("early", "a"): 20, ("early", "b"): 80, ("late", "a"): 100, ("late", "b"): 100}
    data = pd.DataFrame(
        [cell for cell, count in cells.items() for _ in range(count)], columns=["site", "arm"]
    )
    data["x"] = rng.normal(size=300)
    data["y"] = 9.0 * (data["site"] == "early") - (data["arm"] == "b") + 0.01 * rng.normal(size=300)
    results = run(population=table(data, strata=["site"], arms=["a", "b"]), patients=200)
    summary = results.summary.set_index("policy")
    assert dict(summary["value"]) == pytest.approx({"p": 3, "all on a": 3, "all on b": 2}, abs=0.01)
    # Between seeds both have an SD of 0.13, and the plain difference is 1.5. With 5 SDs of margin, the
    # chance of a false alarm is under 1 in 1,000 even if that SD is a quarter too low.
    assert results.trials["effect"].mean() == pytest.approx(-1, abs=0.65)
    assert results.trials["effect_unweighted"].mean() > 0.5


def test_delta_is_not_charged_to_an_arm_that_was_only_guessed_to_be_no_control():
    data = pilot().replace({"arm": {"a": "Surgery", "b": "Physiotherapy"}})
    with pytest.raises(InputError, match=r"delta: .*control"):
        study(population=table(data), delta=1)
    assert study(population=table(data, arms=["Surgery", "Physiotherapy"]), delta=1).delta == 1
