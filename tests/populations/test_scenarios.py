import numpy as np
import pytest

from populations.scenarios import Scenario1, Scenario2, Scenario3, Scenario4, Scenario5, Scenario6

COUNT = 400_000


# The share who benefit, and the regrets of treating all and none, are from an independent 4 million draws.
@pytest.mark.parametrize(
    ("scenario", "dimension", "main_effect", "expected"),
    [
        (Scenario1, 2, "1 + 2 * x1 + x2", (0.875, 0.042, 1.042)),
        (Scenario2, 2, "1 + 2 * x1 + x2", (0.758, 0.112, 0.534)),
        (Scenario3, 3, "1 + 2 * x1 + x2 - x3", (0.500, 0.318, 0.318)),
        (Scenario4, 8, "1 + 2 * x1 + x2 - x3", (0.500, 0.262, 0.262)),
        (Scenario5, 2, "1 + 2 * x1", (0.617, 0.065, 0.814)),
        (Scenario6, 2, "1 + 2 * x1**2 + x2", (0.244, 3.655, 0.400)),
    ],
)
def test_matches_the_published_scenario(scenario, dimension, main_effect, expected):
    rng, population = np.random.default_rng(1), scenario()
    patients = population.draw(COUNT, rng)
    means = population.means(patients)
    assert patients.shape == (COUNT, dimension)
    np.testing.assert_allclose(means.mean(axis=1), patients.eval(main_effect), atol=1e-9)
    contrast = means["treated"] - means["control"]
    # 18 figures are each allowed 4.5 standard errors and their rounding. False alarm: 3 in 10,000 in all.
    for values, figure in zip(
        [contrast > 0, -contrast.clip(upper=0), contrast.clip(0)], expected, strict=True
    ):
        assert values.mean() == pytest.approx(figure, abs=4.5 * values.std() / COUNT**0.5 + 0.0005)
    assert (population.outcomes(means.to_numpy(), rng) - means.to_numpy()).std() == pytest.approx(1, abs=0.01)


def test_scenario_3_is_uniform_on_the_sphere():
    patients = Scenario3().draw(COUNT, np.random.default_rng(2))
    np.testing.assert_allclose(np.linalg.norm(patients, axis=1), 1)
    # Archimedes: each coordinate is then uniform. The limit is 7 standard errors: no false alarm in 10⁹.
    np.testing.assert_allclose(patients["x3"].quantile([0.1, 0.25, 0.9]), [-0.8, -0.5, 0.8], atol=0.01)
