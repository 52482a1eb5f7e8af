"""Readings in a user's table, with a column or a row for each."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_studies import of_kind, run

import simtrial
from populations.fitted import Fitted
from populations.table import Table
from simtrial import InputError

KEYS = {"arm": "arm", "covariates": ["x"]}
WIDE = KEYS | {"outcome": "Week 12", "visits": ["Week 2", "Week 4"]}
LONG = KEYS | {"outcome": "score", "id": "id", "visit": "visit", "rows": "visit == 'Week 12' and test == 'a'"}
PLAIN = {"rule": False, "analysis": {"adjust": "all"}}


def wide(count=120):
    """The drug adds 0.5 by the end. On it, most of those who do badly at week 4 then leave."""
    rng = np.random.default_rng(5)
    x, first, second, third = rng.standard_normal((4, count))
    drug, noise = np.arange(count) % 2, 0.6 * first + 0.8 * second
    final = x + 0.5 * drug + 0.8 * noise + 0.6 * third
    leaves = (drug == 1) & (noise < 0) & (rng.random(count) < 0.7)
    columns = {
        "Baseline": x,
        "Week 2": x + first,
        "Week 4": x + noise,
        "Week 12": np.where(leaves, np.nan, final),
    }
    return pd.DataFrame({"id": np.arange(count), "arm": np.where(drug, "drug", "control"), "x": x} | columns)


def long(table):
    rows = (
        table.assign(**{"Week 24": table["x"] ** 2}).melt(["id", "arm", "x"], None, "visit", "score").dropna()
    )
    rows["week"] = rows["visit"].str.extract(r"(\d+)")[0].fillna("0").astype(int)
    both = pd.concat([rows.assign(test="a"), rows.assign(test="b", score=-rows["score"])])
    return both.sample(frac=1, random_state=1)


def test_the_estimate_is_that_of_regressing_each_visit_on_those_before():
    table = wide()
    design = np.column_stack([np.ones(len(table)), table["arm"] == "drug", table[["x", "Week 2", "Week 4"]]])
    stayed = table["Week 12"].notna().to_numpy()
    completed = design @ np.linalg.lstsq(design[stayed], table["Week 12"][stayed])[0]
    row = simtrial.analyse(table, **WIDE, **PLAIN).row
    assert row["estimate"] == pytest.approx(np.linalg.lstsq(design[:, :3], completed)[0][1], abs=1e-6)
    assert (row["enrolled"], row["observed"], row["dropped_out"]) == (120, stayed.sum(), (~stayed).sum())


@pytest.mark.parametrize("rows", [LONG["rows"], "week == 12 and test == 'a'"])
def test_a_row_for_each_reading_gives_what_a_column_for_each_does(rows):
    one, other = (
        simtrial.analyse(table, **keys, **PLAIN).row
        for table, keys in ((wide(), WIDE), (long(wide()), LONG | {"rows": rows}))
    )
    for name in ("estimate", "estimate_lower", "enrolled", "observed"):
        assert one[name] == pytest.approx(other[name])


def test_readings_are_coded_as_the_outcome_is():
    table = wide()
    said = table.assign(
        **{
            n: table[n].map(lambda v: "" if v != v else "well" if v > 0 else "ill")
            for n in ("Week 4", "Week 12")
        }
    )
    readings = Table(data=said, **WIDE, event="well").records().readings
    kept = table.dropna()
    assert readings == pytest.approx(np.column_stack([kept["Week 2"], kept["Week 4"] > 0]))


@pytest.mark.parametrize(
    ("change", "keys", "cause"),
    [
        (lambda t: t.replace("Week 2", "Day 14"), {}, "order of"),
        (lambda t: pd.concat([t, t[t["week"] == 4]]), {}, "both readings of one patient"),
        (lambda t: t, {"id": []}, "needs `id`"),
        (lambda t: t, {"visits": ["Week 3"]}, "no other visit"),
        (lambda t: t, {"visits_at": [14]}, "one time for each"),
        (lambda t: t, {"rows": "week == 2 and test == 'a'"}, "no row is an earlier reading"),
    ],
)
def test_visits_in_doubt_are_refused(change, keys, cause):
    with pytest.raises((InputError, ValueError), match=cause):
        Table(data=change(long(wide(30))), **LONG | keys).records()


def test_the_antidepressant_trial_gives_the_mixed_models_estimate():
    if not (folder := os.environ.get("SIMTRIAL_TRIAL_DATA")):
        pytest.skip("SIMTRIAL_TRIAL_DATA names no folder of real trials")
    keys = {"arm": "THERAPY", "outcome": "CHANGE", "id": "PATIENT", "visit": "VISIT", "rows": "VISIT == 7"}
    row = simtrial.analyse(Path(folder, "antidepressant.csv"), **keys, covariates="BASVAL", **PLAIN).row
    assert row["estimate"] == pytest.approx(-2.8018, abs=1e-4)
    assert (row["enrolled"], row["observed"]) == (172, 129)


def test_a_replay_gives_each_patient_their_own_readings_and_their_own_dropout():
    table = wide()
    population = {"kind": "table", "data": table, "folds": 1, **WIDE}
    results = run(population=population, patients=120, operations={"outcome_delay": 30})
    log, by_x = results.events, table.set_index("x")
    x = of_kind(log, "arrived").set_index("patient")["x_x"]
    late = of_kind(log, "measured").query("visit == 'Week_4'")
    assert late["outcome"].tolist() == by_x["Week 4"][x[late["patient"]]].tolist()
    assert set(x[of_kind(log, "dropped_out")["patient"]]) == set(table["x"][table["Week 12"].isna()])
    assert np.isfinite(results.trials["value"]).all()


def test_a_fit_learns_the_effect_the_correlation_and_the_dropout():
    """Each margin is about four standard errors. Among those who stay, the effect seems to be 0.84."""
    table = wide(3000)
    fitted, rng = Fitted(data=table, **WIDE), np.random.default_rng(1)
    patients = fitted.draw(20_000, rng)
    means = fitted.means(patients).to_numpy()
    noise = fitted.potential_trajectories(patients, means, rng)[:, 1] - patients[["x"]].to_numpy()
    assert (means[:, 1] - means[:, 0]).mean() == pytest.approx(0.5, abs=0.16)
    assert np.corrcoef(noise.T)[2, :2] == pytest.approx([0.48, 0.8], abs=0.07)
    operations = {"dropout": fitted.dropout()}
    log = run(population=fitted, patients=2000, operations=operations, rule=False).events
    lost = of_kind(log, "dropped_out")["arm"].value_counts() / 1000
    assert lost["drug"] == pytest.approx(0.35, abs=0.09)
    assert lost.get("control", 0) < 0.03
