import numpy as np
from scipy import stats
from simtrial.stats.contrasts import skewness_discount


def test_the_discount_holds_the_level_where_losses_are_rare_and_large():
    samples = 1 - np.random.default_rng(3).exponential(size=(8000, 40))
    plain = stats.ttest_1samp(samples, 0, axis=1).statistic
    discounts = np.array([skewness_discount(each.sum(), each - each.mean()) for each in samples])
    bound = stats.t.ppf(0.975, 39)
    assert (plain > bound).mean() > 0.05
    assert (plain * discounts > bound).mean() < 0.04
    assert discounts.max() == 1
