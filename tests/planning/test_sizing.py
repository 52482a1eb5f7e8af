import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from small_studies import study

from simtrial import InputError
from simtrial.planning import ladder, pilot, sizing
from simtrial.planning.goals import Goal, Target

TABLE_1 = {1.7: [165, 160, 155, 155, 150], 1.6: [215, 190, 175, 165, 160], 1.5: [280, 225, 200, 180, 170]}
PILOT = {"dimension": 3, "alpha": 0.2, "pilot_size": 150, "pilot_gap": 1.74}


@pytest.mark.parametrize("epsilon", TABLE_1)
def test_the_bound_gives_the_papers_table(epsilon):
    sizes = [pilot.patients_needed(epsilon, gamma=gamma, **PILOT) for gamma in (0.5, 1, 1.5, 2, 2.5)]
    assert sizes == pytest.approx(TABLE_1[epsilon], abs=4)


def test_the_pilots_own_gap_needs_the_pilots_size_and_a_tiny_one_is_out_of_reach():
    assert pilot.patients_needed(1.74, gamma=1, **PILOT) == 150
    assert pilot.patients_needed(1e-9, gamma=1, **PILOT) is None


def test_a_target_far_above_the_gap_gives_no_absurdly_small_size():
    (row,) = pilot.RiskBound(3, [0.5], 0.2, 150).rows([Target(50, 50)], pilot_gap=1.74)
    assert row["patients"] == 50
    assert row["note"].cause == "pilot_is_enough"


def test_the_gap_is_a_quantile_of_distances_to_the_best():
    assert pilot.gap_among(np.arange(102.0), alpha=0.2) == pytest.approx(81)


def test_the_least_size_and_its_limits_hold_the_true_one():
    # If regret is exponential with mean 10/N, it is within 0.1 with chance 0.8 from N = 100·ln 5.
    sizes, shares = np.repeat(np.arange(50, 400, 10), 1000), np.tile((np.arange(1000) + 0.5) / 1000, 35)
    curves = pd.DataFrame(
        {"variant": "base", "policy": "p", "patients": sizes, "regret": -np.log(shares) * 10 / sizes}
    )
    curves = curves.assign(screened=2 * sizes, days=sizes, enrolled=sizes)
    reached, missed = ladder.simulated_rows(curves, [Target(0.1, 0.1), Target(0.01, 0.01)], 0.2)
    assert 130 < reached["patients_lower"] <= 100 * math.log(5) <= reached["patients_upper"] <= 200
    assert reached["screened"] == 2 * reached["patients"]
    assert missed["patients"] is None
    assert (missed["note"].cause, missed["note"].figures["size"]) == ("none_on_ladder", 390)
    (cut_short,) = ladder.simulated_rows(curves.assign(enrolled=sizes.clip(max=85)), [Target(0.1, 0.1)], 0.2)
    assert cut_short["note"].cause == "ladder_cut_short"
    assert [cut_short["note"].figures[name] for name in ("size", "reached")] == [80, 85]


def test_pilot_trials_that_stopped_short_give_no_size():
    trials = pd.DataFrame(
        {"variant": "base", "policy": "p", "enrolled": [150, 150, 40], "net_value": [1, 2, 3]}
    )
    (row,) = pilot.pilot_rows(trials, 1, pilot.RiskBound(3, [1], 0.2, 150), [Target(1, 1)])
    assert row["patients"] is None
    assert row["note"].cause == "pilot_stopped_short"


def test_the_size_is_interpolated_and_its_months_carry_its_doubt():
    # Of 100 trials, 60, 70, 90 and 100 meet the target at these sizes. A month brings 30 patients.
    sizes = np.repeat([100, 200, 400, 800], 100)
    missed = np.tile(np.arange(100), 4) >= np.repeat([60, 70, 90, 100], 100)
    curves = pd.DataFrame({"variant": "base", "policy": "p", "patients": sizes, "regret": missed * 1.0})
    curves = curves.assign(enrolled=sizes, screened=3 * sizes, days=sizes / 30 * 30.4375)
    (row,) = ladder.simulated_rows(curves, [Target(0.5, 0.5)], 0.2)
    assert row["patients"] == math.ceil(math.sqrt(200 * 400))
    assert 200 < row["patients_lower"] < row["patients"] < row["patients_upper"] < 400
    for part in ("", "_lower", "_upper"):
        assert row[f"months{part}"] == pytest.approx(row[f"patients{part}"] / 30)
        assert row[f"screened{part}"] == pytest.approx(row[f"patients{part}"] * 3)
    assert row["months_se"] == pytest.approx((row["months_upper"] - row["months_lower"]) / 3.92, rel=0.001)
    (open_ended,) = ladder.simulated_rows(curves[sizes <= 400], [Target(0.5, 0.5)], 0.15)
    assert (open_ended["patients_upper"], open_ended["months_upper"]) == (None, None)


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    rows = {"x": rng.normal(size=60), "arm": np.tile(["control", "new"], 30), "y": rng.normal(size=60)}
    pd.DataFrame(rows).to_csv(tmp_path / "pilot.csv")
    return {
        "kind": "table",
        "file": str(tmp_path / "pilot.csv"),
        "arm": "arm",
        "outcome": "y",
        "covariates": ["x"],
    }


def test_each_variant_of_a_table_has_its_gap_in_its_own_direction(table):
    def run(chosen):
        names = np.repeat([f"population.better={each}" for each in ("higher", "lower")], 3)
        trials = pd.DataFrame({"variant": names, "policy": "p", "enrolled": 20, "net_value": [0, 0, 1] * 2})
        return SimpleNamespace(trials=trials)

    chosen = study(population=table, patients=20, grid={"population.better": ["higher", "lower"]})
    rows, *_ = sizing.sizes(chosen, Goal([Target(1, 1)], 0.5, gammas=[1]), run)
    assert [row["pilot_gap"] for row in rows] == [1, 0.5]


def test_a_grid_that_has_no_one_way_to_be_sized_is_refused(table):
    for grid, cure in (
        ({"population": [table, "scenario-1"]}, "Size each alone"),
        ({"patients": [20, 30]}, "one size"),
    ):
        with pytest.raises(InputError, match=cure):
            sizing.sizes(study(population=table, patients=20, grid=grid), Goal([Target(1, 1)], 0.2), None)
