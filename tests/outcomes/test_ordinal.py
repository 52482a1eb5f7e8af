"""The ordinal outcome, against theory, statsmodels and published sizes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, ndtri
from scipy.stats import chisquare, mannwhitneyu
from statsmodels.miscmodels.ordinal_model import OrderedModel

import simtrial
from simtrial.outcomes import OrdinalOutcome
from simtrial.outcomes.analysis_set import AnalysisSet
from simtrial.stats.cumulative_logit import CumulativeLogit
from simtrial.stats.newton import maximize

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
        ([0.010, 0.021, 0.099, 0.103, 0.384, 0.383], 0.0, 1 / 1.33, 1314, 0.8),
    ],
)
def test_powers_are_those_of_statas_artcat(shares, log_odds_ratio, margin, patients, power):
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
