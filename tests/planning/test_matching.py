"""The patients needed to match, on curves whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from simtrial.planning.matching import PairedComparison, Superiority

SIZES = np.array([50.0, 100, 200, 400])


def curves(quality, *, sizes=SIZES, screenings_each=1, replicates=10):
    """Months and cost are straight lines in the patients."""
    quality = np.broadcast_to(quality, (replicates, len(sizes)))
    figures = np.broadcast_arrays(sizes, screenings_each * sizes, 2 + sizes / 10, 1000 * sizes, quality)
    return np.stack(figures, axis=-1)


def against_one_over_n(quality, **keys):
    return PairedComparison(curves(quality, **keys), curves(1 / SIZES), "lower")


def test_a_power_law_is_interpolated_exactly_and_priced_where_it_crosses():
    needs = against_one_over_n(0.3 / SIZES, screenings_each=4).needs
    found = {name: span.estimate for name, span in needs.items()}
    assert found == pytest.approx({"patients": 120, "screened": 480, "months": 14, "cost": 120_000})


def test_a_fall_to_zero_regret_is_a_straight_line_in_the_log_of_patients():
    comparison = against_one_over_n([0.1, 2 / 400, 0, 0])
    assert comparison.needs["patients"].estimate == pytest.approx(np.sqrt(100 * 200))


def test_a_dip_that_does_not_last_is_no_match():
    assert against_one_over_n([0.001, 0.01, 1 / 400, 0.001]).match[0] == pytest.approx(200)


def test_a_trial_that_stopped_short_counts_those_enrolled():
    sizes = np.array([50.0, 100, 150, 150])
    assert against_one_over_n(0.3 / sizes, sizes=sizes).match[0] == pytest.approx(120)


def test_a_value_is_matched_in_its_own_direction():
    own, reference = np.log2(SIZES) + 1.5, np.log2(SIZES)
    higher = PairedComparison(curves(own), curves(reference), "higher", is_power_law=False)
    lower = PairedComparison(curves(-own), curves(-reference), "lower", is_power_law=False)
    assert higher.verdict is lower.verdict is Superiority.BETTER
    assert higher.match[0] == lower.match[0] == pytest.approx(400 / 2**1.5)


def test_the_finite_sample_widens_a_replays_intervals():
    own, reference = curves(np.log2(SIZES) + 1.5), curves(np.log2(SIZES))
    assert PairedComparison(own, reference, "higher", 0.8).verdict is Superiority.NO_DIFFERENCE
    assert PairedComparison(own, reference, "higher", np.nan).verdict is Superiority.NO_SAMPLING_ERROR
    needed = PairedComparison(own, reference, "higher", 0.2, is_power_law=False).needs["patients"]
    widened = np.sqrt(10 / 9) * stats.t.ppf(0.975, 9)
    assert np.log2(needed.high / needed.low) == pytest.approx(2 * widened * 0.2, rel=0.1)


def test_the_verdict_is_the_paired_t_test():
    rng, verdicts = np.random.default_rng(1), set()
    for shift in np.linspace(-0.2, 0.2, 41):
        reference = rng.uniform(1, 9, (10, 1))
        own = reference + rng.normal(shift, 0.1, (10, 1))
        test = stats.ttest_rel(own[:, 0], reference[:, 0])
        comparison = PairedComparison(curves(own), curves(reference), "lower")
        assert comparison.difference[1:3] == pytest.approx(tuple(test.confidence_interval()))
        detected = Superiority.BETTER if test.statistic < 0 else Superiority.WORSE
        assert comparison.verdict is (detected if test.pvalue < 0.05 else Superiority.NO_DIFFERENCE)
        verdicts.add(comparison.verdict)
    assert len(verdicts) == 3


def test_luck_that_both_policies_share_leaves_no_doubt():
    luck = np.random.default_rng(2).lognormal(0, 1, (10, 1))
    needed = PairedComparison(curves(0.3 * luck / SIZES), curves(luck / SIZES), "lower").needs["patients"]
    assert needed[:3] == pytest.approx((120, 120, 120))


@pytest.mark.parametrize("replicates", [6, 30])
def test_the_interval_covers_the_true_match(replicates):
    rng, covered, studies = np.random.default_rng(3), 0, 200
    for _ in range(studies):
        noise = rng.gamma(4, 1 / 4, (2, replicates, 1)) * rng.gamma(10, 1 / 10, (2, replicates, 4))
        own, reference = (curves(each / SIZES, replicates=replicates) for each in (0.4 * noise[0], noise[1]))
        needed = PairedComparison(own, reference, "lower").needs["patients"]
        covered += needed.low <= 160 <= needed.high
    # At the nominal coverage, the chance of a false alarm over both cases is under 1 in 1,000.
    assert stats.binomtest(int(covered), studies, 0.95).pvalue > 0.0004


def test_an_interval_that_runs_off_the_checkpoints_says_so():
    luck = np.tile([[0.1], [1.9]], (3, 1))
    own, reference = curves(0.15 * luck / SIZES, replicates=6), curves(1 / SIZES, replicates=6)
    needed = PairedComparison(own, reference, "lower").needs["patients"]
    assert (needed.low, needed.is_open_below, needed.is_open_above) == (50, True, False)


@pytest.mark.parametrize("match", [365, 400, 440])
def test_a_small_gain_or_none_has_a_match_whatever_the_verdict(match):
    rng, covered, estimates, studies = np.random.default_rng(4), 0, [], 100
    for _ in range(studies):
        noise = rng.exponential(1, (2, 40, 4))
        own, reference = (curves(each / SIZES, replicates=40) for each in (match / 400 * noise[0], noise[1]))
        comparison = PairedComparison(own, reference, "lower")
        assert comparison.has_match
        needed = comparison.needs["patients"]
        covered += needed.low <= match and (needed.is_open_above or match <= needed.high)
        estimates.append(needed.estimate)
    # Six checks at 0.00015 each: the chance of a false alarm is under 1 in 1,000.
    assert stats.binomtest(int(covered), studies, 0.95, alternative="less").pvalue > 0.00015
    low, high = stats.quantile_test(estimates).confidence_interval(1 - 0.00015)
    assert low <= min(match, 400) <= high


def test_batches_of_very_many_replicates_keep_the_interval():
    luck = np.random.default_rng(5).exponential(1, (20_500, 1))
    own, reference = curves(0.4 * luck / SIZES, replicates=len(luck)), curves(1 / SIZES, replicates=len(luck))
    needed = PairedComparison(own, reference, "lower").needs["patients"]
    assert needed[1:3] == pytest.approx(
        160 * np.array(stats.ttest_1samp(luck[:, 0], 0).confidence_interval()), abs=0.3
    )
