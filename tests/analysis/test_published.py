"""The analyses of real trials, beside the figures of other software."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from by_arms import analysis_set
from scipy import stats

from simtrial.outcomes import BinaryOutcome, NormalOutcome, SurvivalOutcome
from simtrial.stats.survival import cox, log_rank

FOLDER = os.environ.get("SIMTRIAL_TRIAL_DATA", "")
pytestmark = pytest.mark.skipif(
    not FOLDER, reason="SIMTRIAL_TRIAL_DATA does not name the real trials' folder"
)
Z = stats.norm.isf(0.025)


def read(name, **options):
    return pd.read_csv(Path(FOLDER, name), **options)


def test_ancova_in_the_periodontal_trial_is_that_of_statsmodels():
    data = read("opt.csv", skipinitialspace=True).dropna(subset="V5.PD.avg")
    patients = analysis_set(data["Group"].str.strip() == "T", data["V5.PD.avg"], [data["BL.PD.avg"]])
    estimate, error = NormalOutcome().compare(patients, 1, "difference").approximation(0.0)
    assert len(data) == 659
    assert (estimate, error) == (pytest.approx(-0.38583, abs=5e-6), pytest.approx(0.0258, abs=1e-4))


def test_the_standardized_risk_difference_is_that_of_beeca():
    data = read("trial01.csv").dropna(subset="aval")
    patients = analysis_set(data["trtp"], data["aval"], [data["bl_cov"]])
    ours = BinaryOutcome().compare(patients, 1, "difference")
    assert ours.estimate == pytest.approx(-0.068364, abs=1e-6)
    # The delta method gives 0.060716, and Ye's 0.060884. A score interval is a little narrower than Wald's.
    assert ours.approximation(0.0)[1] == pytest.approx(0.0608, abs=2e-4)
    assert np.ptp(ours.limits(Z, 0.0)) / (2 * Z) == pytest.approx(0.0608, rel=0.01)


def test_the_prostate_trial_is_as_in_survival_statsmodels_and_subtee():
    data, kind = read("byar_prostate.csv"), SurvivalOutcome(horizon=60, per="month")

    def patients(covariates=(), factors=()):
        return analysis_set(data["rx"], data["survtime"], covariates, factors, event=data["cens"])

    for factors, chi_square in (((), 2.663092), ([data["stage"]], 3.296917)):
        ours = kind.compare(patients(factors=factors), 1, "hazard ratio")
        assert ours.z(0.0) ** 2 == pytest.approx(chi_square, abs=1e-5)
    assert kind.arm_means(patients()).means == pytest.approx([34.250, 36.158], abs=5e-4)
    assert kind.compare(patients(), 1, "difference").estimate == pytest.approx(36.158 - 34.250, abs=1e-3)
    terms = [data["bm"], data["pf"], data["hx"], data["stage"] == 4, data["age"] > 65, data["weight"] > 100]
    assert kind.compare(patients(terms), 1, "hazard ratio").estimate == pytest.approx(-0.1833, abs=5e-5)
    design, (time, event) = np.column_stack([data["rx"], *terms]), data[["survtime", "cens"]].T.to_numpy()
    fit = cox(design, time, event == 1, ties="breslow")
    assert np.sqrt(fit.covariance[0, 0]) == pytest.approx(0.1129, abs=5e-5)
    for modifier, expected in ((terms[0], [-0.0407, -0.7853]), (terms[4], [-0.9627, -0.0530])):
        fit = cox(np.column_stack([design, data["rx"] * modifier]), time, event == 1, ties="breslow")
        assert fit.coefficients[[0, -1]].cumsum() == pytest.approx(expected, abs=1e-4)


def test_deaths_in_the_colon_trial_are_as_in_survival():
    data, kind = read("colon.csv").query("etype == 2"), SurvivalOutcome(horizon=1826)
    arm = data["rx"].map(["Obs", "Lev", "Lev+5FU"].index)
    patients = analysis_set(arm, data["time"], event=data["status"])
    figures = kind.comparisons(patients, 3, is_plain=True)
    assert np.log(figures["hazard_ratio"]) == pytest.approx([-0.02664, -0.37171], abs=1e-5)
    errors = np.log(figures["hazard_ratio_upper"] / figures["hazard_ratio"]) / Z
    assert errors == pytest.approx([0.11030, 0.11875], abs=1e-5)
    test = log_rank(patients.outcome, ~patients.censored, patients.arm, 3)
    assert test.chi_square == pytest.approx(11.68309, abs=1e-5)
    assert kind.arm_means(patients).means == pytest.approx([1339.075, 1322.946, 1450.514], abs=1e-3)
    ours = kind.compare(patients, 2, "difference")
    assert np.ptp(ours.limits(Z, 0.0)) / (2 * Z) == pytest.approx(np.hypot(33.47, 33.02), rel=0.01)


def test_the_hiv_trial_is_as_in_survival():
    data, kind = read("actg175.txt", sep=" "), SurvivalOutcome(horizon=1000)
    patients = analysis_set(data["arms"], data["days"], event=data["cens"])
    ratios = kind.comparisons(patients, 4, is_plain=True)["hazard_ratio"]
    assert ratios == pytest.approx([0.491952, 0.524862, 0.585797], abs=1e-6)
    test = log_rank(patients.outcome, ~patients.censored, patients.arm, 4)
    assert test.chi_square == pytest.approx(49.19411, abs=1e-5)
    assert kind.arm_means(patients).means == pytest.approx([827.88, 920.95, 918.37, 902.61], abs=5e-3)
