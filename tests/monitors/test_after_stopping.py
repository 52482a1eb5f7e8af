"""The estimates after a group-sequential test. benchmarks/stopping.py measures their bias and coverage."""

import numpy as np
import pytest
from monitored import one_trial, patients_in, population, sequential
from scipy import stats
from small_studies import study

from simtrial.analysis.design import design_of
from simtrial.analysis.final import FinalAnalysis
from simtrial.analysis.interim import InterimAnalysis
from simtrial.contracts.monitor import LookStatus
from simtrial.data.recorder import Recorder
from simtrial.stats.stagewise import StagewiseResult
from simtrial.study.definition import plans_of

FIGURES = ("estimate", "estimate_lower", "estimate_upper")


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_the_median_unbiased_estimate_is_that_of_rpact(better, sign):
    monitor = sequential([2.56508, 2.39330, 2.29820, 2.23303], outcomes=[45, 90, 134, 178])
    (plan,) = plans_of(study(patients=178, population=population(0, 0, better=better), monitor=monitor))
    design, monitor = design_of(plan, plan.study.policies["p"]), plan.study.monitor.begin(plan.setting, 0)
    control = zip([22, 22, 22, 21], [100, 110, 130, 100], [120, 220, 210, 130], strict=True)
    treated = zip([23, 23, 22, 23], [170, 150, 180, 250], [130, 240, 220, 130], strict=True)
    recorder, rulings = Recorder(1, 2, 1), []
    for number, stage in enumerate(zip(control, treated, strict=True), start=1):
        for arm, (size, mean, sd) in enumerate(stage):
            for value in mean + sd * stats.zscore(np.arange(size), ddof=1):
                assignment = recorder.assign(number, recorder.screen(number, np.zeros(1)), arm, 0.5)
                recorder.measure(number, assignment, sign * value)
        counts = dict.fromkeys(("enrolled", "outcomes"), recorder.randomized) | {"events": None}
        status = LookStatus(
            number=number, is_final=number == 4, day=number, progress=number / 4, arms=(0, 1), **counts
        )
        look = InterimAnalysis(recorder.record(), design, status)
        rulings.append((look, monitor.review(look)))
    row = FinalAnalysis(recorder.record(), design, rulings, 0.025).effects()
    assert [ruling.conclusion for _, ruling in rulings] == [None, None, None, "efficacy"]
    assert sign * row["estimate_with_overrun"] == pytest.approx(77.4675, abs=1e-4)
    # rpact pools the arms' variances and takes the looks as equally spaced. The standard error is 27.
    assert sorted(sign * row[each] for each in FIGURES) == pytest.approx([3.8519, 65.8091, 122.8312], abs=0.2)
    assert row["p"] == pytest.approx(0.019111, abs=1e-4)


@pytest.mark.parametrize("z", [-1.5, 2.1, 6])
def test_each_drift_gives_its_chance_of_a_more_extreme_result(z):
    fractions, earlier = np.array([0.2, 0.7, 1]), [3.5, 2.4]
    covariance = np.sqrt(np.minimum.outer(fractions, fractions) / np.maximum.outer(fractions, fractions))
    chances = [
        1 - stats.multivariate_normal(drift * np.sqrt(fractions), covariance, seed=1).cdf([*earlier, z])
        for drift in StagewiseResult(tuple(fractions), [*earlier, z]).drifts(fractions, 0.025)
    ]
    assert chances == pytest.approx([0.5, 0.025, 0.975], abs=3e-4)


@pytest.mark.parametrize("z", [-1.5, 0.5, 2.1, 6])
def test_futility_bounds_move_the_estimate_and_the_upper_limit_alone(z):
    fractions, bound, floor = np.array([0.4, 1]), 2.8, 0.5
    ours = StagewiseResult(tuple(fractions), [bound, z], [floor]).drifts(fractions, 0.025)

    def chance(drift, floor):
        both = stats.multivariate_normal(drift * np.sqrt(fractions), [[1, 0.4**0.5], [0.4**0.5, 1]], seed=1)
        return stats.norm.sf(bound - both.mean[0]) + both.cdf([bound, 99], lower_limit=[floor, z])

    assert list(map(chance, ours, [floor, -99, floor])) == pytest.approx([0.5, 0.025, 0.975], abs=1e-3)


def test_a_look_that_allowed_no_test_still_spent_its_share_of_the_error():
    monitor = sequential(outcomes=[3, 10]) | {"spending": "pocock"}
    row, looks, _ = one_trial(population=population(0, 1), monitor=monitor)
    assert np.isnan(looks["statistic"][0])
    both = stats.multivariate_normal(cov=[[1, 0.3**0.5], [0.3**0.5, 1]], seed=1)
    assert row["p"] == pytest.approx(1 - both.cdf([looks["bound"][0], looks["statistic"][1]]), abs=1e-4)


def test_a_stop_at_the_first_look_needs_no_correction_and_the_overrun_counts_everyone():
    monitor, operations = sequential(outcomes=[30, 60]), {"outcome_delay": 10}
    row, looks, log = one_trial(population=population(0, 3), monitor=monitor, operations=operations)
    then, later = (patients_in(log, day).dropna() for day in (looks["days"].item(), np.inf))
    control, treated = (each for _, each in then.groupby("arm")["outcome"])
    welch = stats.ttest_ind(treated, control, equal_var=False)
    expected = [treated.mean() - control.mean(), *welch.confidence_interval()]
    assert [row[each] for each in FIGURES] == pytest.approx(expected)
    assert row["p"] == pytest.approx(welch.pvalue / 2, rel=1e-6, abs=0)
    assert len(later) > len(then)
    assert row["estimate_with_overrun"] == pytest.approx(later.groupby("arm")["outcome"].mean().diff()["b"])
