"""Each outcome's comparison of two arms, beside statsmodels' and the published figures."""

import numpy as np
import pytest
import statsmodels.api as sm
from by_arms import analysis_set, two_risks
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff
from statsmodels.stats.proportion import score_test_proportions_2indep

from simtrial.outcomes import BinaryOutcome, CountOutcome, NormalOutcome, SurvivalOutcome
from simtrial.stats.comparison import hall_corrected

RNG, N = np.random.default_rng(0), 2000
ARM, X, STRATUM = np.arange(N) % 2, RNG.normal(size=N), RNG.integers(3, size=N)
LINEAR = 0.15 * ARM + 0.7 * X + 0.3 * STRATUM
DESIGN = np.column_stack([ARM, np.ones(N), X, STRATUM == 1, STRATUM == 2]).astype(float)
MEANS, COUNTS = LINEAR + RNG.normal(size=N) * (1 + ARM), RNG.poisson(np.exp(LINEAR) * RNG.gamma(2, 0.5, N))
RISKS = 1.0 * (RNG.logistic(size=N) < LINEAR - 0.5)
TIMES, EVENT = RNG.exponential(np.exp(-LINEAR)), RNG.random(N) < 0.7
WEIGHTS = np.where(X > 0, 1, 3)
Z = stats.norm.isf(0.025)
weighted_or_not = pytest.mark.parametrize("weights", [np.ones(N, int), WEIGHTS], ids=["plain", "weighted"])


def compared(kind, outcome, measure, **keys):
    return kind.compare(analysis_set(ARM, outcome, [X], [STRATUM], **keys), 1, measure)


def error_of(comparison):
    return np.ptp(comparison.limits(Z, 0.0)) / (2 * Z)


def robust_glm(outcome, family, weights):
    return sm.GLM(outcome, DESIGN, family, var_weights=weights).fit(cov_type="HC0")


def test_halls_correction_holds_the_level_where_losses_are_rare_and_large():
    samples = 1 - np.random.default_rng(3).exponential(size=(8000, 40))
    plain, bound = stats.ttest_1samp(samples, 0, axis=1).statistic, stats.t.ppf(0.975, 39)
    corrected = np.array(list(map(hall_corrected, plain, stats.skew(samples, axis=1) / np.sqrt(40))))
    assert (plain > bound).mean() > 0.05
    assert (corrected > bound).mean() < 0.04
    assert (abs(corrected) <= abs(plain)).all()


@weighted_or_not
def test_ancova_has_hc2_errors(weights):
    ours = compared(NormalOutcome(), MEANS, "difference", weights=weights)
    theirs = sm.WLS(MEANS, DESIGN, weights).fit(cov_type="HC2")
    assert ours.approximation(0.0) == pytest.approx((theirs.params[0], theirs.bse[0]))


@weighted_or_not
@pytest.mark.parametrize(
    ("kind", "outcome", "measure", "family"),
    [
        (BinaryOutcome(), RISKS, "odds ratio", sm.families.Binomial()),
        (CountOutcome(), COUNTS, "rate ratio", sm.families.Poisson()),
    ],
)
def test_a_ratio_is_the_regressions_with_about_its_sandwich_error(kind, outcome, measure, family, weights):
    ours, theirs = compared(kind, outcome, measure, weights=weights), robust_glm(outcome, family, weights)
    assert ours.estimate == pytest.approx(theirs.params[0], abs=1e-6)
    assert error_of(ours) == pytest.approx(theirs.bse[0], rel=0.02)


@weighted_or_not
@pytest.mark.parametrize(("measure", "link"), [("difference", np.positive), ("risk ratio", np.log)])
def test_risks_are_standardized_with_about_the_delta_methods_error(measure, link, weights):
    def contrast(coefficients):
        rest = DESIGN[:, 1:] @ coefficients[1:]
        risks = [np.average(stats.logistic.cdf(rest + a * coefficients[0]), weights=weights) for a in (0, 1)]
        return np.diff(link(risks)).item()

    ours = compared(BinaryOutcome(), RISKS, measure, weights=weights)
    theirs = robust_glm(RISKS, sm.families.Binomial(), weights)
    gradient = optimize.approx_fprime(theirs.params, contrast)
    assert ours.estimate == pytest.approx(contrast(theirs.params), abs=1e-6)
    assert error_of(ours) == pytest.approx(np.sqrt(gradient @ theirs.cov_params() @ gradient), rel=0.02)


def test_the_hazard_ratio_is_that_of_a_stratified_cox_model():
    ours = compared(SurvivalOutcome(horizon=1), TIMES, "hazard ratio", event=EVENT)
    theirs = PHReg(TIMES, np.column_stack([ARM, X]), EVENT, strata=STRATUM).fit()
    assert ours.estimate == pytest.approx(theirs.params[0], abs=1e-6)
    assert error_of(ours) == pytest.approx(theirs.bse[0], rel=0.04)


def test_factors_alone_give_the_stratified_log_rank_test_also_with_ties():
    patients = analysis_set(ARM, np.ceil(5 * TIMES), factors=[STRATUM], event=EVENT)
    ours = SurvivalOutcome(horizon=1).compare(patients, 1, "hazard ratio")
    assert ours.z(0.0) ** 2 == pytest.approx(survdiff(patients.outcome, EVENT, ARM, strata=STRATUM)[0])


def test_the_weighted_log_rank_test_has_the_robust_variance():
    arm, time, event, weights = (each[:600] for each in (RNG.permutation(ARM), TIMES, EVENT, WEIGHTS))
    patients = analysis_set(arm, time, event=event, weights=weights)
    ours = SurvivalOutcome(horizon=1).compare(patients, 1, "hazard ratio")
    # A weight of 3 is three copies of one patient.
    copies = np.repeat(np.arange(600), weights)
    model = PHReg(time[copies], 1.0 * arm[copies, None], event[copies])
    assert ours.estimate == pytest.approx(model.fit().params[0], abs=1e-6)
    at_risk = 1.0 * (time >= time[:, None])

    def score(weights):
        return (weights * event) @ (arm - at_risk @ (weights * arm) / (at_risk @ weights))

    # The infinitesimal jackknife: a patient's residual is the derivative of the score by their weight.
    residuals = weights * optimize.approx_fprime(1.0 * weights, score, 1e-6)
    # Ours is never under the model's own variance, which estimates the same with an error of about 3%.
    assert 0.99 < ours.information(0.0) / (residuals @ residuals) < 1.05
    assert ours.statistic(0.0) == pytest.approx(score(weights) / np.sqrt(ours.information(0.0)))


@pytest.mark.parametrize(("null", "z"), [(0, 2.070197), (-0.02, 2.225796), (0.02, 1.915403)])
def test_farrington_and_mannings_z_is_that_of_gsdesign(null, z):
    ours = BinaryOutcome().compare(two_risks((10, 30), (18, 30)), 1, "difference")
    assert ours.z(null) == pytest.approx(z, abs=1e-6)


@pytest.mark.parametrize("limit", [0.8, 1.25])
def test_a_risk_ratios_score_test_is_that_of_statsmodels(limit):
    ours = BinaryOutcome().compare(two_risks((100, 300), (120, 310)), 1, "risk ratio")
    theirs = score_test_proportions_2indep(120, 310, 100, 300, limit, "ratio", correction=False)
    assert ours.z(np.log(limit)) == pytest.approx(theirs.statistic)


@pytest.mark.parametrize("kind", [BinaryOutcome(), CountOutcome()])
@pytest.mark.parametrize("events", [(0, 0), (2, 0), (0, 1)])
def test_an_arm_without_events_still_has_a_variance(kind, events):
    lower, upper = kind.compare(two_risks((events[0], 200), (events[1], 200)), 1, "difference").limits(Z, 0.0)
    # By the rule of three, no event in 200 leaves a risk of 1.5% possible.
    assert (events[0] or lower < -0.012) and (events[1] or upper > 0.005)
    assert -0.05 < lower < 0 < upper < 0.05
