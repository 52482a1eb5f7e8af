import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from small_studies import of_kind, run

THREE_ARMS = {
    "kind": "formula",
    "covariates": {
        "age": {"kind": "normal", "mean": 60, "sd": 10},
        "smoker": {"kind": "bernoulli", "p": 0.3},
    },
    "arms": {"a": "0", "b": "1", "c": "smoker"},
}
RATIO = {"a": 1, "b": 2, "c": 3}


def assignments(randomization, patients=600, replicates=1):
    operations = {"randomization": randomization | {"ratio": RATIO}, "sites": [{"count": 3}]}
    events = run(
        population=THREE_ARMS, patients=patients, replicates=replicates, operations=operations
    ).events
    covariates = of_kind(events, "arrived")[["replicate", "patient", "x_age", "x_smoker"]]
    return of_kind(events, "randomized").drop(columns=["x_age", "x_smoker"]).merge(covariates)


def test_every_block_of_every_stratum_is_balanced():
    table = assignments({"kind": "blocks", "size": 6, "strata": ["site", "smoker", "age > 60"]})
    strata = table.groupby(["site", "x_smoker", table["x_age"] > 60])
    assert strata.ngroups == 12
    for _, stratum in strata:
        for start in range(0, len(stratum) - 5, 6):
            block = stratum.iloc[start : start + 6]
            assert block["arm"].value_counts().to_dict() == RATIO
            # All 60 orders of a block are equally likely.
            assert block["arm_probability"].prod() == pytest.approx(1 / 60)


def test_simple_randomization_logs_the_ratio():
    """The chance of a false alarm is 3 in 10,000."""
    table = assignments({"kind": "simple"}, patients=3000)
    assert np.allclose(table["arm_probability"], table["arm"].map(RATIO) / 6)
    for arm, parts in RATIO.items():
        assert_share(table["arm"] == arm, parts / 6)


def test_minimization_balances_each_margin():
    """The chance of a false alarm is about 3 in 10,000, allowing for the skew of the weights."""
    table = assignments({"kind": "minimization", "factors": ["site", "smoker"], "probability": 0.9}, 3000)
    for factor in ("site", "x_smoker"):
        counts = pd.crosstab(table[factor], table["arm"])
        target = np.outer(counts.sum(axis=1), np.array([1, 2, 3]) / 6)
        assert np.abs(counts - target).to_numpy().max() < 9  # A coin's SD would be about 16.
    # If the logged chances are the real ones, an arm's inverse chances average 1 over all patients.
    for arm in RATIO:
        weights = (table["arm"] == arm) / table["arm_probability"]
        # A weight with the mean 1 has a variance below its largest value.
        assert weights.max() < 100
        assert_mean(weights, 1, sd=np.sqrt(weights.max()))


def test_minimization_of_two_arms_is_a_biased_coin():
    operations = {"randomization": {"kind": "minimization", "probability": 0.75}}
    table = of_kind(run(patients=300, operations=operations).events, "randomized")
    step = np.where(table["arm"] == "treated", 1, -1)
    lead = np.cumsum(step) - step
    expected = np.select([lead == 0, lead * step < 0], [0.5, 0.75], 0.25)
    assert np.allclose(table["arm_probability"], expected)
