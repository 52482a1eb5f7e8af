import numpy as np
import pandas as pd
import pytest
from sklearn.utils.class_weight import compute_sample_weight
from statsmodels.stats.weightstats import DescrStatsW

from simtrial.stats.weights import effective_size, inverse_weights, shares_within_strata

RNG = np.random.default_rng(0)
ARM, STRATA = RNG.choice(3, 200, p=[0.2, 0.3, 0.5]), RNG.choice(4, 200)


def test_shares_are_those_of_a_cross_table():
    table = pd.crosstab(STRATA, ARM, normalize="index").to_numpy()
    assert shares_within_strata(ARM, STRATA) == pytest.approx(table[STRATA, ARM])


def test_weights_balance_the_arms_as_scikit_learn_does():
    weights = inverse_weights(shares_within_strata(ARM), 3)
    assert weights == pytest.approx(compute_sample_weight("balanced", ARM))


def test_the_effective_size_follows_from_the_weights_coefficient_of_variation():
    weights = DescrStatsW(1.0 + ARM)
    assert effective_size(1.0 + ARM) == pytest.approx(200 / (1 + weights.var / weights.mean**2))
