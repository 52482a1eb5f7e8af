import numpy as np
import pytest
from by_hand import arrivals, randomized, setting_for
from sklearn.linear_model import LinearRegression

from policies.estimators.kernel import Kernel
from policies.estimators.kernel_dr import DoublyRobustKernel


def bandwidth(point, data, lipschitz):
    """The definition, by bisection: the least h with L²h² ≥ 4 / (patients within h) on every arm."""
    distances = np.linalg.norm(data.x - point, axis=1)
    low, high = 0.0, 100.0
    for _ in range(60):
        h = (low + high) / 2
        fewest = min(np.sum(distances[data.arm == arm] <= h) for arm in set(data.arm))
        low, high = (low, h) if lipschitz**2 * h**2 * fewest >= 4 else (h, high)
    return high


def weights(point, data, lipschitz=1.0):
    reach = 1.5 * bandwidth(point, data, lipschitz)
    return np.maximum(1 - (np.linalg.norm(data.x - point, axis=1) / reach) ** 2, 0)


def nadaraya_watson(point, data, lipschitz=1.0):
    near = weights(point, data, lipschitz)
    return [np.average(data.outcome, weights=near * (data.arm == arm)) for arm in sorted(set(data.arm))]


@pytest.mark.parametrize("lipschitz", [0.3, 1.0, 5.0])
@pytest.mark.parametrize("ties", [False, True])
def test_matches_its_definition(lipschitz, ties):
    x, potential = arrivals(1, 100, arms=3)
    data = randomized(x.round() if ties else x, potential)
    data = data[(data.arm != 1) | (data.order < 40)]
    new = np.vstack([data.x[:4], 3 * arrivals(2, 6)[0]])
    model = Kernel(standardize=False, lipschitz=lipschitz).begin(setting_for(arms=3))
    model.fit(data[:70])
    model.fit(data)
    means, spreads = model.predict(new)
    np.testing.assert_allclose(means, [nadaraya_watson(point, data, lipschitz) for point in new], atol=1e-9)
    expected = [lipschitz * bandwidth(point, data, lipschitz) for point in new]
    np.testing.assert_allclose(spreads[:, 0, 2], expected)


@pytest.mark.parametrize("working_model", ["kernel", "linear"])
def test_doubly_robust_form_matches_its_definition_under_unequal_allocation(working_model):
    data = randomized(*arrivals(3, 80))
    data = data[data.order % 4 != 2]
    if working_model == "kernel":
        q = np.array([nadaraya_watson(point, data) for point in data.x])
    else:
        lines = [LinearRegression().fit(data.x[data.arm == a], data.outcome[data.arm == a]) for a in (0, 1)]
        q = np.column_stack([line.predict(data.x) for line in lines])
    w = (data.arm[:, None] == [0, 1]) * (data.outcome[:, None] - q) / [1 / 3, 2 / 3] + q
    new = arrivals(4, 5)[0]
    estimator = DoublyRobustKernel(standardize=False, working_model=working_model)
    means = estimator.begin(setting_for(allocation=(1, 2))).fitted(data).means(new)
    expected = [np.average(w, axis=0, weights=weights(point, data)) for point in new]
    np.testing.assert_allclose(means, expected, atol=1e-9)
