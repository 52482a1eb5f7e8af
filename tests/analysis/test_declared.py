"""The analysis that a study declares is the one that is made, and only from what the trial could know."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from monitored import EVERYONE, SURVIVAL, one_trial, patients_in, population, sequential
from monte_carlo import assert_drawn_from
from scipy import stats
from small_studies import INTERVAL, run, study
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

from simtrial import InputError
from simtrial.analysis.design import design_of
from simtrial.analysis.final import FinalAnalysis
from simtrial.engine.flow import conduct
from simtrial.study.definition import plans_of

ANCOVA = {"adjust": ["x"]}
PROGNOSTIC = population("3 * x", "3 * x + 0.3")
RISKS, TIMES = population(0.3, 0.3, outcome="binary"), population(0.1, 0.1, outcome=SURVIVAL)
LIMITS = ["estimate_lower", "estimate_upper"]


def ancova(table):
    table = table.dropna(subset="outcome")
    design = np.column_stack([table["arm"] == "b", np.ones(len(table)), table["x"]])
    return sm.OLS(table["outcome"].to_numpy(), design).fit(cov_type="HC2", use_t=True)


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_every_look_makes_the_declared_test_against_the_margin(better, sign):
    _, looks, log = one_trial(
        patients=300,
        population=PROGNOSTIC | {"better": better},
        analysis=ANCOVA | {"margin": 0.1},
        monitor=sequential([99] * 3, outcomes=[100, 200, 300]),
        operations={"outcome_delay": 20},
    )
    for day, z in zip(looks["days"], looks["statistic"], strict=True):
        fit = ancova(patients_in(log, day))
        # Satterthwaite's degrees of freedom lie between one arm's and both arms'.
        tails = stats.t.sf((sign * fit.params[0] + 0.1) / fit.bse[0], [fit.df_resid / 2 - 1, fit.df_resid])
        assert min(tails) <= stats.norm.sf(z) <= max(tails)


def test_every_look_stratifies_the_log_rank_test():
    _, looks, log = one_trial(
        patients=300,
        population=population("0.1 + 0.2 * (x > 0)", "0.1 + 0.2 * (x > 0)", outcome=SURVIVAL),
        analysis={"adjust": ["x > 0"]},
        monitor=sequential([99, 99], events=[120, 240]),
    )
    for day, z in zip(looks["days"], looks["statistic"], strict=True):
        known = patients_in(log, day)
        times = known["outcome"].fillna((day - known["time"]) / 30.4375).to_numpy()
        columns = (known["ending"] == "outcome", known["arm"] == "b", known["x"] > 0)
        event, arm, strata = (each.to_numpy(int) for each in columns)
        assert z**2 == pytest.approx(survdiff(times, event, arm, strata=strata)[0])
        assert z * PHReg(times, 1.0 * arm[:, None], event, strata=strata).score(np.zeros(1)).item() < 0


@pytest.mark.parametrize(("alpha", "sides"), [(0.05, 1), (0.1, 2)])
def test_with_no_adjustment_the_row_is_welchs_test_at_the_declared_level(alpha, sides):
    row, _, log = one_trial(population=PROGNOSTIC, analysis={"alpha": alpha, "sides": sides})
    control, treated = (each for _, each in patients_in(log).groupby("arm")["outcome"])
    both, one = (
        stats.ttest_ind(treated, control, equal_var=False, alternative=each)
        for each in ("two-sided", "greater")
    )
    assert [row[each] for each in LIMITS] == pytest.approx(both.confidence_interval(0.9))
    assert row["p"] == pytest.approx((one if sides == 1 else both).pvalue)
    assert (row["effect_lower"], row["effect_upper"]) == pytest.approx(both.confidence_interval(0.95))


def test_the_studys_level_sets_the_bounds_unless_the_monitor_has_its_own():
    keys = {"population": population(0, -1), "analysis": {"alpha": 0.01, "sides": 2}}
    for own, level in (({}, 0.005), ({"alpha": 0.025}, 0.025)):
        _, looks, _ = one_trial(monitor=sequential(shares=[1]) | own, **keys)
        assert looks["bound"].item() == pytest.approx(stats.norm.isf(level))


def test_non_inferiority_has_the_power_of_a_t_test():
    """The chance of a false alarm is 1 in 10,000."""
    alike = population(0, 0, outcome={"kind": "normal", "sd": 0.1})
    keys = {"population": alike, "analysis": {"margin": 0.05, "alpha": 0.05}, "rule": False}
    rejected = run(patients=100, replicates=120, keep_events=0, **keys).trials["rejected"]
    assert_drawn_from(rejected.sum(), stats.binom(120, 0.799))


@pytest.mark.parametrize(
    ("analysis", "confirmed"),
    [(None, False), (ANCOVA, True), ({"margin": 400}, True), (ANCOVA | {"alpha": 1e-8}, True)],
)
def test_the_confirmatory_trial_makes_the_declared_test(analysis, confirmed):
    """A benefit of 5 is plain beside noise of 1, and lost beside 100. False alarms are 3 in 100,000."""
    keys = {"population": population("100 * x", "100 * x + 5"), "analysis": analysis}
    second = {"patients": 60} | ({} if confirmed else {"alpha": 1e-5})
    assert run(confirmatory=second, **keys).trials["confirmed"].item() == confirmed


def test_the_confirmatory_trial_has_the_studys_level():
    """Its z is about 3, give or take 1, so the chance of a false alarm is under 1 in 10,000."""
    keys = {
        "population": population(0, 0.6),
        "patients": 400,
        "confirmatory": {"patients": 100},
        "replicates": 6,
    }
    lax, strict = (run(analysis={"alpha": each}, **keys).trials["confirmed"] for each in (0.4, 1e-8))
    assert lax.sum() >= 5 and strict.sum() <= 1


@pytest.mark.parametrize("analysis", [None, ANCOVA])
def test_a_dropout_formula_changes_nothing_that_is_adjusted_for(analysis):
    constant, formula = (
        one_trial(patients=400, population=PROGNOSTIC, analysis=analysis, operations={"dropout": each})[0]
        for each in (0.1, "0.1 + 0.001 * (x > 0)")
    )
    for row in (constant, formula):
        sd = 1 if analysis else np.sqrt(10)
        width = row["estimate_upper"] - row["estimate_lower"]
        # The standard deviation of 360 outcomes errs by 3.7%.
        assert width == pytest.approx(2 * 1.96 * 2 * sd / np.sqrt(360), rel=0.16)
    assert (constant["weighted"], formula["weighted"]) == (False, True)


def test_the_analysis_never_reads_the_true_chances_of_dropout():
    true, false = (
        plans_of(study(patients=200, population=PROGNOSTIC, operations={"dropout": {"b": each}}))[0]
        for each in ("0.6 * (x > 0)", "0.6 * (x < 0)")
    )
    trial = conduct(true, true.study.policies["p"], 0, None)
    record, design = trial.recorder.record(), design_of(false, trial.policy)
    expected = FinalAnalysis(record, trial.design)
    misled = FinalAnalysis(record, replace(design, setting=trial.design.setting))
    assert misled.effects() == expected.effects() and expected.effects()["weighted"]
    assert misled.rule_value() == expected.rule_value()


def test_useless_covariates_cost_little_width():
    """The chance of a false alarm is 2 in 10,000."""
    noise = population(0, 0.45) | {"covariates": {f"x{n}": "normal" for n in range(10)}}
    keys = {"population": noise, "patients": 100, "replicates": 40, "rule": False, "keep_events": 0}
    # ANCOVA's variance grows by the factor (n − 3) / (n − 3 − terms).
    for analysis, width in ((None, 0.794), ({"adjust": "all"}, 0.794 * np.sqrt(97 / 87))):
        trials = run(analysis=analysis, operations={"dropout": "1e-9 * (x0 > 0)"}, **keys).trials
        widths = trials["effect_upper"] - trials["effect_lower"]
        assert_drawn_from(widths.mean(), stats.norm(width, width * np.sqrt(1 / 140 / 40)))
        assert trials["rejected"].equals(trials["effect_lower"] > 0)


MANY = population(0, 0) | {"covariates": {f"x{n}": "normal" for n in range(30)}}


@pytest.mark.parametrize(
    ("keys", "analysis", "message"),
    [
        ({}, {"adjust": ["z"]}, "analysis.*adjust.*no covariate 'z'"),
        ({}, {"adjust": ["z > 0"]}, "analysis.*adjust.*'z'"),
        ({}, {"adjust": ["x > 99"]}, "same for all"),
        ({}, {"adjust": 3}, "names no covariates"),
        ({"population": MANY}, {"adjust": "all"}, "30 terms are more than 60 patients"),
        ({"population": MANY, "patients": 99, "confirmatory": {"patients": 20}}, {"adjust": "all"}, "20 pat"),
        ({}, {"measure": "odds ratio"}, "does not suit a normal"),
        ({"population": RISKS}, {"measure": "hazard ratio"}, "does not suit a binary"),
        ({"population": TIMES}, {"measure": "rate ratio"}, "does not suit a survival"),
        ({}, {"margin": -0.1}, "margin.*wrong side"),
        ({"population": RISKS}, {"measure": "risk ratio", "margin": 1.3}, "wrong side.*below 1"),
        ({"population": RISKS | {"better": "lower"}}, {"measure": "odds ratio", "margin": 0.8}, "above 1"),
        ({"population": TIMES}, {"margin": 0.8}, "wrong side.*above 1"),
        ({"population": TIMES | {"better": "lower"}}, {"margin": 1.3}, "wrong side.*below 1"),
        ({"population": TIMES}, {"margin": 0}, "wrong side"),
        ({"population": RISKS}, {"margin": 10}, "percentage points"),
        ({}, {"margin": float("nan")}, "margin"),
        ({}, {"sides": 3}, "sides"),
        ({}, {"alpha": 2.5}, "alpha"),
        ({"monitor": {"kind": "bayesian", "looks": {"shares": [1]}}}, {"margin": 0.1}, "tests no"),
        ({"rule": False, "confirmatory": {"patients": 20}}, {}, "no rule"),
        ({"population": TIMES, "delta": 1, "confirmatory": {"patients": 20}}, {}, "no meaning"),
    ],
)
def test_refused_before_any_work(keys, analysis, message):
    with pytest.raises(InputError, match=message):
        study(EVERYONE, **{"population": PROGNOSTIC, "analysis": analysis} | keys)


def test_no_test_speaks_for_patients_who_had_no_chance():
    row, _, _ = one_trial(INTERVAL, patients=150, population=population(0, "3 * x"), analysis=ANCOVA)
    assert not row["rejected"] and np.isnan([row[each] for each in ("p", "estimate", *LIMITS)]).all()
