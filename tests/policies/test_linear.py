import numpy as np
import pytest
from by_hand import arrivals, randomized, setting_for

from policies.estimators.linear import Linear


def textbook(data, new):
    """The contrast and its standard error from one regression on 1, x, A and xA."""
    base = np.column_stack([np.ones(len(data)), data.x])
    design = np.hstack([base, base * data.arm[:, None]])
    coefficients, (squares,), rank, _ = np.linalg.lstsq(design, data.outcome)
    covariance = squares / (len(data) - rank) * np.linalg.inv(design.T @ design)
    rows = np.column_stack([np.zeros((len(new), base.shape[1])), np.ones(len(new)), new])
    return rows @ coefficients, np.sqrt(np.diag(rows @ covariance @ rows.T))


def contrast_and_spread(model, new):
    means, spreads = model.predict(new)
    return means[:, 1] - means[:, 0], spreads[:, 0, 1]


@pytest.mark.parametrize("first", [120, 10], ids=["at once", "by updates"])
def test_matches_the_textbook_as_a_constant_feature_begins_to_vary(first):
    x, potential = arrivals(1, 120, features=3)
    x[:116, 2] = 0
    data, new = randomized(x, potential), arrivals(2, 9, features=3)[0]
    model = Linear().begin(setting_for(3))
    for count in range(first, 121):
        model.fit(data[:count])
    np.testing.assert_allclose(contrast_and_spread(model, new), textbook(data, new), atol=1e-9)


def test_redundant_columns_change_nothing():
    x, potential = arrivals(3, 90)
    x[:, 1] = x[:, 1] > 0
    padded = np.column_stack([x, 1 - x[:, 1], 365.25 * x[:, 0], np.full(90, 0.1)])
    model = Linear().begin(setting_for(5)).fitted(randomized(padded, potential))
    expected = textbook(randomized(x, potential), x)
    np.testing.assert_allclose(contrast_and_spread(model, padded), expected, atol=1e-8)


def test_a_level_that_one_arm_has_never_seen_stays_in_doubt():
    x, potential = arrivals(4, 90, features=3)
    x[:, 2] = np.isin(np.arange(90), [0, 2])
    model = Linear().begin(setting_for(3)).fitted(randomized(x, potential))
    _, (unseen, ordinary) = contrast_and_spread(model, x[:2])
    assert unseen > 1000 * ordinary
