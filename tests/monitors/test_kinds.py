"""Each built-in monitor's statistics, worked out again from the log with other libraries."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from monitored import EVERYONE, SURVIVAL, Scripted, one_trial, patients_in, population, sequential
from scipy import stats
from small_studies import of_kind
from statsmodels.duration.survfunc import survdiff

PRIORITY = {"kind": "priority", "estimator": "glm", "run_in": 20}


def by_arm(table):
    return [outcomes.dropna() for _, outcomes in table.groupby("arm")["outcome"]]


def welch_z(table):
    control, treated = by_arm(table)
    return stats.norm.isf(stats.ttest_ind(treated, control, equal_var=False, alternative="greater").pvalue)


@pytest.mark.parametrize("monitor", [None, sequential([99, 99], outcomes=[30, 60])])
def test_means_get_welchs_test_of_what_is_known(monitor):
    operations = {"outcome_delay": {"kind": "exponential", "mean": 20}, "randomization": {"ratio": [1, 2]}}
    _, looks, log = one_trial(
        population=population("x", 0.3, better="lower"), monitor=monitor, operations=operations
    )
    assert list(looks["statistic"]) == pytest.approx(
        [-welch_z(patients_in(log, day)) for day in looks["days"]]
    )


def test_risks_get_pearsons_test():
    row, looks, log = one_trial(population=population(0.1, 0.9, outcome="binary"))
    table = [[each.sum(), len(each) - each.sum()] for each in by_arm(patients_in(log))]
    assert looks["statistic"].item() ** 2 == pytest.approx(stats.chi2_contingency(table, correction=False)[0])
    assert (row["conclusion"], row["rejected"], row["rejected:b"], row["looks"]) == (
        "efficacy",
        True,
        True,
        1,
    )


def test_times_get_the_log_rank_test_and_the_bounds_of_lrstat():
    # The treatment is harmful, so that the trial reaches its second look.
    monitor = sequential(events=[32, 40])
    _, looks, log = one_trial(population=population(0.3, 0.9, outcome=SURVIVAL), monitor=monitor)
    known = patients_in(log, day := looks["days"][0])
    times = known["outcome"].fillna((day - known["time"]) / 30.4375)
    assert looks["statistic"][0] ** 2 == pytest.approx(
        survdiff(times, known["ending"] == "outcome", known["arm"])[0]
    )
    assert list(looks["bound"]) == pytest.approx([2.250, 2.025], abs=5e-4)


def test_selected_patients_are_tested_by_the_weighted_effect():
    shown = []

    class Notes(Scripted):
        def review(self, look):
            shown.append(look.contrast(1))
            return super().review(look)

    keys = {"patients": 100, "population": population(0, "2 * x")}
    row, _, log = one_trial(PRIORITY, monitor=Notes(looks={"shares": [1]}), **keys)
    (contrast,) = shown
    assert row["turned_away"] > 0
    assert contrast.estimate == pytest.approx(row["effect"])
    for monitor in (None, sequential([99, 99], shares=[0.5, 1])):
        assert one_trial(PRIORITY, monitor=monitor, **keys)[1]["statistic"].iloc[-1] == pytest.approx(
            contrast.z
        )
    # Left to itself, a selected trial gets ANCOVA weighted by the inverse chances of enrollment.
    table = patients_in(log)
    chances = log.dropna(subset="enroll_probability").set_index("patient")["enroll_probability"][table.index]
    design = np.column_stack([table["arm"] == "b", np.ones(len(table)), table["x"]])
    theirs = sm.WLS(table["outcome"].to_numpy(), design, 1 / chances).fit(cov_type="HC2")
    assert contrast.estimate == pytest.approx(theirs.params[0])
    assert np.sqrt(contrast.information) / (1 / chances).sum() == pytest.approx(theirs.bse[0])
    # Student's tails and Hall's correction only lower the evidence.
    assert 0 <= contrast.z / theirs.tvalues[0] <= 1


def test_a_futile_arm_takes_its_places_with_it():
    monitor = sequential([99] * 3, outcomes=[24, 48, 72]) | {"futility": [-2, -2]}
    row, looks, log = one_trial(patients=72, population=population(0, -9, 3, 3), monitor=monitor)
    assert patients_in(log)["arm"].value_counts().to_dict() == {"a": 18, "b": 6, "c": 18, "d": 18}
    assert looks.query("hypothesis == 'b'")["decision"].item() == "futility"
    assert (row["looks"], row["missed_look"], row["stop_reason"]) == (3, False, "monitor")


@pytest.mark.parametrize("outcome", ["binary", "normal"])
def test_bayesian_chances_are_those_of_posterior_draws(outcome):
    """The chance of a false alarm is at most 8 in 10,000."""
    monitor = {"kind": "bayesian", "looks": {"outcomes": [45, 60]}, "superiority": 1}
    monitor |= {"equivalence": {"margin": 0.3, "probability": 1}, "allocation": {"power": 0.5, "floor": 0.29}}
    _, looks, log = one_trial(
        population=population(0.5, 0.3, 0.6, outcome=outcome, better="lower"), monitor=monitor
    )
    posteriors = [
        stats.beta(1 + y.sum(), 1 + len(y) - y.sum())
        if outcome == "binary"
        else stats.t(len(y) - 1, y.mean(), y.sem())
        for y in by_arm(patients_in(log, looks["days"][0]))
    ]
    draws = np.array([each.rvs(100_000, random_state=n) for n, each in enumerate(posteriors)])
    best = np.bincount(draws.argmin(axis=0), minlength=3) / 100_000
    drawn = [*best, (np.ptp(draws, axis=0) < 0.3).mean()]
    # A share of 100,000 draws has a standard error of at most 0.0016.
    assert list(looks["statistic"][:4]) == pytest.approx(drawn, abs=stats.norm.isf(5e-5) * 0.0016)
    chances = of_kind(log, "allocation_changed")["arm_probability"].to_numpy()
    roots = np.sqrt(looks["statistic"][:3].to_numpy())
    assert chances.sum() == pytest.approx(1)
    assert chances == pytest.approx(np.maximum(roots * chances.max() / roots.max(), 0.29))


def test_bayesian_drops_the_control_too_and_weights_selected_patients():
    """The arms b and c are alike on average, so each is dropped with a chance of about 1 in 100,000."""
    monitor = {"kind": "bayesian", "looks": {"shares": [0.9, 1]}, "inferiority": 1e-5, "superiority": 1}
    _, looks, log = one_trial(PRIORITY, patients=150, population=population(-5, "x", "-x"), monitor=monitor)
    assert list(of_kind(log, "arm_dropped")["arm"]) == ["a"]
    assert list(looks["hypothesis"]) == ["a", "b", "c", "b", "c"]


def test_enrichment_combines_its_stages_in_a_closed_test():
    monitor = {
        "kind": "enrichment",
        "looks": {"outcomes": [100, 200]},
        "subgroup": "x > 0",
        "efficacy": [9, 2],
    }
    row, looks, log = one_trial(patients=200, population=population(0, "3 * (x > 0) - 2.4"), monitor=monitor)
    first, second = np.split(patients_in(log).index, 2)
    first, second = patients_in(log).loc[first], patients_in(log).loc[second]
    own, everyones = stats.norm.sf([welch_z(first.query("x > 0")), welch_z(first)])
    simes = min(2 * min(own, everyones), max(own, everyones))
    # The second stage's z is the standardized increment of the subgroup's score.
    stages = first.query("x > 0"), patients_in(log).query("x > 0")
    information = np.array([len(each) ** 2 * sum(y.sem() ** 2 for y in by_arm(each)) for each in stages])
    scores = np.sqrt(information) * [welch_z(each) for each in stages]
    increment = (np.diff(scores) / np.sqrt(np.diff(information))).item()
    expected = (stats.norm.isf(max(own, simes)) + increment) / np.sqrt(2)
    assert second["x"].min() > 0
    assert looks["statistic"].iloc[-1] == pytest.approx(expected)
    assert (row["rejected:subgroup"], row["rejected:all"]) == (expected > 2, False)


def test_settled_stops_sooner_for_a_laxer_epsilon():
    """The chance of a false alarm is about 2 in 10,000."""
    rows = []
    for epsilon in (0.2, 0.02, 1e-4):
        monitor = {"kind": "settled", "epsilon": epsilon, "estimator": "glm"}
        row, looks, _ = one_trial(patients=300, population=population(0, "x"), monitor=monitor)
        *earlier, last = looks["statistic"] < epsilon
        assert not any(earlier) and last == (row["conclusion"] == "settled")
        rows.append(row)
    lax, middling, strict = rows
    assert (lax["conclusion"], strict["conclusion"]) == ("settled", "none")
    assert lax["enrolled"] <= middling["enrolled"] <= strict["enrolled"] == 300
    # A cut that errs by b loses φ(0) b² / 2, and b has the variance 4 / n. A wrong slope may double that.
    typical = 2 * stats.norm.pdf(0) / middling["enrolled"]
    assert middling["regret"] < 2 * typical * stats.chi2(1).isf(1e-4)


def test_the_example_gives_up_on_a_harmful_treatment_only():
    kind = f"{Path(__file__).parents[2]}/examples/conditional_power.py:ConditionalPower"
    monitor = {"kind": kind, "looks": {"shares": [0.5, 1]}}
    rows = [one_trial(EVERYONE, population=population(0, effect), monitor=monitor)[0] for effect in (-2, 2)]
    assert [(row["conclusion"], row["enrolled"]) for row in rows] == [("futility", 30), ("efficacy", 60)]


@pytest.mark.parametrize(("margin", "conclusion"), [(0.05, "none"), (1, "equivalence")])
def test_bayesian_is_not_sure_of_counts_that_are_all_zero(margin, conclusion):
    monitor = {"kind": "bayesian", "looks": {"outcomes": [20]}}
    row, looks, _ = one_trial(
        population=population(0, 0, outcome="count"),
        monitor=monitor | {"equivalence": {"margin": margin, "probability": 0.9}},
        operations={"randomization": {"kind": "blocks"}},
    )
    # With flat priors, two Poisson rates after 10 zeros each differ by a Laplace variable of scale 0.1.
    assert looks["statistic"].iloc[-1] == pytest.approx(1 - np.exp(-margin / 0.1), abs=0.15)
    assert row["conclusion"] == conclusion


def test_a_dropout_formula_hardly_moves_the_bayesian_chances_of_rare_responses():
    monitor = {"kind": "bayesian", "looks": {"shares": [0.25, 0.5, 0.75, 1]}, "superiority": 1}
    keys = {"patients": 300, "population": population(0.03, 0.03, outcome="binary"), "monitor": monitor}
    for replicate in range(6):
        constant, formula = (
            one_trial(
                replicate=replicate, operations={"dropout": each, "randomization": {"ratio": [1, 3]}}, **keys
            )[1]["statistic"]
            for each in (0.1, "0.1 + 1e-9 * (x > 0)")
        )
        assert list(formula) == pytest.approx(list(constant), abs=0.06)
