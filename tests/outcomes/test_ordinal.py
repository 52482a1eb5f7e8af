"""The ordinal outcome, against theory, statsmodels and published sizes."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, ndtri
from scipy.stats import chisquare, mannwhitneyu
from statsmodels.miscmodels.ordinal_model import OrderedModel

import simtrial
from populations.table import Table
from simtrial.outcomes import OrdinalOutcome
from simtrial.outcomes.analysis_set import AnalysisSet
from simtrial.planning.large_trial import LargeTrial
from simtrial.sources import answers
from simtrial.stats.cumulative_logit import CumulativeLogit
from simtrial.stats.newton import maximize
from simtrial.study.definition import plans_of

FOLDER = os.environ.get("SIMTRIAL_TRIAL_DATA", "")
SHARES = [0.2, 0.5, 0.2, 0.1]
UTILITIES = [0, 0.4, 0.9, 1]
KIND = OrdinalOutcome(shares=SHARES, levels=[1, 2, 4, 8], utilities=UTILITIES)
REGRESSION = {"patients": 200, "policies": {"all": {"kind": "everyone", "estimator": "glm"}}}


def shares_at(log_odds_ratio, shares=SHARES):
    return np.diff(expit(logit(np.cumsum(shares)[:-1]) - log_odds_ratio), prepend=0, append=1)


def trial(count, effect=0.6, seed=0):
    rng = np.random.default_rng(seed)
    x, arm = rng.standard_normal((count, 2)), np.arange(count) % 2
    return x, arm, KIND.potential((effect * arm + 0.8 * x[:, 0])[:, None, None], rng)[:, 0]


def patients_of(x, arm, outcome, weights=None):
    return AnalysisSet(
        arms=2,
        arm=arm,
        outcome=outcome,
        censored=np.zeros(len(arm), dtype=bool),
        weights=np.ones(len(arm)) if weights is None else weights,
        covariates=x,
        factors=np.empty((len(arm), 0), dtype=np.int64),
    )


def study(outcome, treated="0.6", better="higher", **keys):
    population = {"kind": "formula", "covariates": {"x": "normal"}, "outcome": outcome, "better": better}
    population["arms"] = {"control": "0", "treated": treated}
    return simtrial.Study(**REGRESSION | keys, population=population)


def test_draws_and_means_follow_proportional_odds():
    """The false-alarm chance is 2 in 10,000."""
    drawn = KIND.potential(np.full((20_000, 1, 1), 0.7), np.random.default_rng(1))
    mean = shares_at(0.7) @ UTILITIES
    for outcomes in (drawn, KIND.draw(np.full((20_000, 1), mean), np.random.default_rng(2))):
        counts = [(outcomes == level).sum() for level in (1, 2, 4, 8)]
        assert chisquare(counts, 20_000 * shares_at(0.7)).pvalue > 1e-4
    assert KIND.means(np.full((1, 1, 1), 0.7)) == pytest.approx(mean)


def test_the_regression_is_that_of_statsmodels():
    x, arm, outcome = trial(300)
    design, rank = np.column_stack([arm, x]), np.unique(outcome, return_inverse=True)[1]
    theirs = OrderedModel(rank, design, distr="logit").fit(method="newton", disp=False)
    point, information, _ = maximize(CumulativeLogit(design, rank), np.zeros(6))
    assert point[:3] == pytest.approx(theirs.params[:3], abs=1e-5)
    assert np.sqrt(np.linalg.inv(information).diagonal()[:3]) == pytest.approx(theirs.bse[:3], rel=1e-3)
    assert KIND.compare(patients_of(x, arm, outcome), 1, "odds ratio").estimate == pytest.approx(
        point[0], abs=1e-5
    )


@pytest.mark.skipif(not FOLDER, reason="SIMTRIAL_TRIAL_DATA does not name the real trials' folder")
def test_aspirins_odds_ratio_in_the_international_stroke_trial():
    keys = {"arm": "RXASP", "outcome": "OCCODE", "covariates": ["AGE"], "missing": [0, 9]}
    table = Table(file=Path(FOLDER) / "ist.csv", arms=["N", "Y"], outcome_type="ordinal", **keys)
    records = table.records()
    patients = patients_of(np.empty((len(records.arm), 0)), records.arm, records.outcome)
    comparison = table.outcome_kind().compare(patients, 1, "odds ratio")
    assert comparison.estimate == pytest.approx(0.05717, abs=5e-6)
    assert np.ptp(comparison.limits(1.0, 0.0)) / 2 == pytest.approx(0.02618, abs=2e-5)


def test_a_weight_of_two_gives_the_estimate_of_two_patients():
    (x, arm, outcome), rows = trial(100), np.r_[0:100, 0:30]
    weighted = patients_of(x, arm, outcome, 1.0 * np.bincount(rows))
    doubled = patients_of(x[rows], arm[rows], outcome[rows])
    assert KIND.compare(weighted, 1, "odds ratio").estimate == pytest.approx(
        KIND.compare(doubled, 1, "odds ratio").estimate, abs=1e-5
    )


def test_the_plain_test_is_close_to_wilcoxons():
    x, arm, outcome = trial(2000, effect=0.2)
    theirs = mannwhitneyu(outcome[arm == 1], outcome[arm == 0], use_continuity=False, alternative="greater")
    z = KIND.compare(patients_of(x[:, :0], arm, outcome), 1, "odds ratio").z(0.0)
    assert z == pytest.approx(-ndtri(theirs.pvalue), rel=0.005)


@pytest.mark.parametrize(
    ("shares", "log_odds_ratio", "margin", "patients", "power"),
    [
        ([0.018, 0.036, 0.156, 0.141, 0.390, 0.259], -np.log(0.3), 1, 98, 0.892),
        ([0.018, 0.036, 0.156, 0.141, 0.390, 0.259], -np.log(0.6), 1, 534, 0.897),
        ([0.1, 0.2, 0.5, 0.2], 0.887, 1, 187, 0.9),
        ([0.010, 0.021, 0.099, 0.103, 0.384, 0.383], 0.0, 1 / 1.33, 1314, 0.8),
    ],
)
def test_powers_are_those_of_statas_artcat_and_whiteheads_formula(
    shares, log_odds_ratio, margin, patients, power
):
    """The false-alarm chance is under 1 in 1,000."""
    kind, rng, arm, trials = (
        OrdinalOutcome(shares=shares),
        np.random.default_rng(3),
        np.arange(patients) % 2,
        500,
    )
    drawn = (kind.potential((log_odds_ratio * arm)[:, None, None], rng)[:, 0] for _ in range(trials))
    tests = (kind.compare(patients_of(np.empty((patients, 0)), arm, each), 1, "odds ratio") for each in drawn)
    found = np.mean([each.z(np.log(margin)) > ndtri(0.975) for each in tests])
    assert found == pytest.approx(power, abs=3.7 * np.sqrt(power * (1 - power) / trials))


@pytest.mark.parametrize(
    ("utilities", "better", "wins"),
    [(UTILITIES, "higher", True), (UTILITIES[::-1], "higher", False), (UTILITIES[::-1], "lower", True)],
)
def test_the_odds_ratio_is_of_levels_and_the_effect_and_verdict_are_of_utilities(utilities, better, wins):
    """Each figure is allowed five standard errors."""
    outcome = {"kind": "ordinal", "shares": SHARES, "utilities": utilities}
    results = simtrial.run(study(outcome, "1.2", better, patients=1000, replicates=2), progress=False, jobs=1)
    trials, truth = results.trials, (shares_at(1.2) - SHARES) @ utilities
    assert list(trials["effect_true"]) == pytest.approx([truth] * 2)
    assert list(trials["effect"]) == pytest.approx([truth] * 2, abs=0.11)
    assert list(np.log(trials["estimate"])) == pytest.approx([1.2] * 2, abs=0.62)
    assert list(trials["rejected"]) == [wins] * 2
    assert (trials["share_treated"] > 0.5).tolist() == [wins] * 2
    assert set(results.events["outcome"].dropna()) == {0, 1, 2, 3}


@pytest.mark.parametrize("estimator", ["glm", "joint-gp"])
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_an_estimator_learns_mean_utilities_with_honest_spreads(estimator, better):
    """The errors are allowed five of the estimator's own standard deviations."""
    x, arm, outcome = trial(1500)
    sign = 1 if better == "higher" else -1
    setting = simtrial.Setting(arms=("a", "b"), features=("x", "z"), patients=1500, outcome=KIND, sign=sign)
    data = simtrial.Data(x, arm, sign * KIND.utility(outcome), np.arange(1500))
    model, new = simtrial.Estimator.model_validate(estimator).begin(setting, 0).fitted(data), x[:20] / 2
    truth = sign * np.array(
        [[shares_at(0.8 * at + 0.6 * on) @ UTILITIES for on in (0, 1)] for at in new[:, 0]]
    )
    means, loadings, noise = model.joint_posterior(new)
    spreads = np.linalg.norm(loadings, axis=-1)
    assert (np.abs(means - truth) < 5 * spreads).all()
    # No model of an arm's 750 patients knows a mean much better or worse than their plain mean does.
    assert np.median(spreads / np.sqrt(noise / 750)) == pytest.approx(1.15, abs=0.45)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"shares": [0.2, 0.5, 0.2]}, "sum to 0.9"),
        ({"shares": SHARES, "levels": [0, 1, 2]}, "`levels` has 3"),
        ({"shares": SHARES, "levels": [3, 2, 1, 0]}, "must rise"),
        ({"shares": SHARES, "utilities": [0, 1, 0.5, 2]}, "rise or fall"),
        ({"shares": SHARES, "utilities": [1, 1, 1, 1]}, "rise or fall"),
    ],
)
def test_a_scale_that_makes_no_sense_is_refused(keys, cause):
    with pytest.raises(simtrial.InputError, match=cause):
        study({"kind": "ordinal"} | keys)


@pytest.fixture(scope="module")
def table():
    x, arm, outcome = trial(800)
    data = pd.DataFrame({"x": x[:, 0], "arm": np.where(arm, "drug", "placebo"), "score": outcome})
    keys = {"arm": "arm", "outcome": "score", "covariates": ["x"], "outcome_type": "ordinal"}
    return keys | {"data": data, "utilities": UTILITIES}


def test_a_fitted_population_has_the_pilots_levels_shares_and_mean_utilities(table):
    """The shares are allowed four of the pilot's standard errors."""
    fitted, rng = (
        simtrial.Study(**REGRESSION, population=table | {"kind": "fitted"}).population,
        np.random.default_rng(0),
    )
    means = fitted.means(fitted.draw(20_000, rng))
    outcomes = fitted.outcomes(means.to_numpy(), rng)
    for arm, own in zip(means, outcomes.T, strict=True):
        pilot = table["data"].query("arm == @arm")["score"]
        assert pd.Series(own).value_counts(normalize=True).to_dict() == pytest.approx(
            pilot.value_counts(normalize=True).to_dict(), abs=0.1
        )
        assert KIND.utility(own).mean() == pytest.approx(means[arm].mean(), abs=0.012)
        assert means[arm].mean() == pytest.approx(KIND.utility(pilot).mean(), abs=0.04)
    assert max(row["widest gap"] for row in fitted.account().tables["Fit: outcomes"]) < 0.1


def test_a_replay_values_a_rule_by_utilities(table):
    replay = simtrial.Study(**REGRESSION, population=table | {"kind": "table"}, replicates=1)
    on_drug = KIND.utility(table["data"].query("arm == 'drug'")["score"]).mean()
    assert simtrial.run(replay, progress=False, jobs=1).trials["value"].mean() == pytest.approx(
        on_drug, abs=0.05
    )


@pytest.mark.parametrize("utilities", [UTILITIES, [1, 0.6, 0, 0]])
@pytest.mark.parametrize("effect", [-0.8, 0.5])
def test_moved_outcomes_follow_proportional_odds(utilities, effect):
    """The false-alarm chance is 1 in 10,000."""
    kind, rng = OrdinalOutcome(shares=SHARES, utilities=utilities), np.random.default_rng(4)
    means = np.full(20_000, shares_at(0.3) @ utilities)
    targets = kind.shifted(means, effect)
    assert targets == pytest.approx(shares_at(0.3 + effect) @ utilities, abs=1e-5)
    moved = kind.moved(kind.draw(means[:, None], rng)[:, 0], means, targets, rng)
    assert chisquare(np.bincount(moved.astype(int)), 20_000 * shares_at(0.3 + effect)).pvalue > 1e-4


@pytest.mark.parametrize(("measure", "margin"), [("odds ratio", 1.33), ("difference", 0.1)])
def test_the_null_population_is_on_the_margin(measure, margin):
    """Each figure is allowed five standard errors."""
    utilities = [1, 0.6, 0, 0]
    outcome = {"kind": "ordinal", "shares": SHARES, "utilities": utilities}
    (plan,) = plans_of(study(outcome, "-0.4", analysis={"measure": measure, "margin": margin}))
    truth = LargeTrial(plan, plan.analyses[False])
    assumed = -0.4 if measure == "odds ratio" else (shares_at(-0.4) - SHARES) @ utilities
    assert truth.effects[0] == pytest.approx(assumed, abs=5 * truth.errors[0])
    null, rng = truth.null_for("any").population, np.random.default_rng(5)
    patients = null.draw(200_000, rng)
    levels = answers.outcomes(null, patients, null.means(patients).to_numpy(), rng).astype(int)
    shares = np.bincount(levels[:, 1]) / len(levels)
    if measure == "odds ratio":
        assert shares == pytest.approx(shares_at(np.log(margin)), abs=0.007)
    else:
        assert (shares - SHARES) @ utilities == pytest.approx(-margin, abs=0.006)


def test_a_plug_in_must_give_levels():
    class Forgetful(simtrial.Population):
        def draw(self, count, rng):
            return pd.DataFrame({"x": rng.standard_normal(count)})

        def means(self, patients):
            return pd.DataFrame({"control": 0.5, "treated": 0.6}, patients.index)

        def outcome_kind(self):
            return KIND

    class Mended(Forgetful):
        def outcomes(self, means, rng):
            return KIND.draw(means, rng)

    with pytest.raises(simtrial.InputError, match="no level of its scale"):
        simtrial.Study(**REGRESSION, population=Forgetful())
    results = simtrial.run(simtrial.Study(**REGRESSION, population=Mended(), replicates=1), progress=False)
    assert set(results.events["outcome"].dropna()) == {1, 2, 4, 8}


def read(table, scores, **keys):
    plain = {key: table[key] for key in ("arm", "outcome", "covariates")}
    population = plain | {"kind": "table", "data": table["data"].assign(score=scores)} | keys
    return simtrial.Study(**REGRESSION, population=population).population


def test_labels_are_refused_with_a_cure_that_works(table):
    ranks = np.searchsorted([1, 2, 4], table["data"]["score"].clip(upper=4))
    labels = np.array(["Mild", "moderate ", "SEVERE"])[ranks]
    with pytest.raises(simtrial.InputError, match="list them all in `levels`"):
        read(table, labels, outcome_type="ordinal")
    with pytest.raises(simtrial.InputError, match=f"row {np.argmax(ranks == 2) + 1}.*none of `levels`"):
        read(table, labels, levels=["mild", "moderate"])
    cured = read(table, labels, levels=["mild", "moderate", "severe"], utilities=[1, 0.7, 0])
    assert cured.records().outcome.tolist() == ranks.tolist()
    assert [row["mean outcome"] for row in cured.account().tables["Arms"]] == pytest.approx(
        [np.array([1, 0.7, 0])[ranks[arm::2]].mean() for arm in (0, 1)]
    )


def test_a_level_that_nobody_had_keeps_its_place_on_the_scale(table):
    scale = read(
        table, table["data"]["score"], levels=[1, 2, 3, 4, 8], utilities=[0, 1, 2, 3, 4]
    ).outcome_kind()
    assert scale.utility(np.array([2.0, 4.0])).tolist() == [1, 3]
    assert scale.admits(np.array([3, 3.5, 5])).tolist() == [True, False, False]


def test_a_value_that_is_no_level_is_refused_by_its_row_in_a_patient_file():
    days = np.arange(20.0)
    rows = {"patient": days, "site": "site", "x": days, "enroll_probability": 1, "offered": 1}
    rows |= dict.fromkeys(("screened_on", "randomized_on", "outcome_on"), days)
    rows |= {"arm": ["control", "treated"] * 10, "arm_probability": 0.5, "outcome": np.where(days == 6, 3, 2)}
    with pytest.raises(simtrial.InputError, match=r"row 7.*one of the levels 1, 2, 4, 8"):
        simtrial.analyse(pd.DataFrame(rows), study=study(KIND), policy="all")
