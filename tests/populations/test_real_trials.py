"""Published trials, against the counts and means that come with their data."""

import os
from pathlib import Path

import numpy as np
import pytest

from populations.fitted import Fitted
from populations.fitting.discrepancies import discrepancies
from populations.fitting.fit import Fit
from populations.fitting.truth import Suppositions
from populations.table import Table
from simtrial.errors import InputError

FOLDER = os.environ.get("SIMTRIAL_TRIAL_DATA", "")
pytestmark = pytest.mark.skipif(
    not FOLDER, reason="SIMTRIAL_TRIAL_DATA does not name the real trials' folder"
)

INDO = {"outcome": "outcome", "covariates": ["age", "risk", "gender", "sod"]}
KEYS = {
    "opt.csv": {
        "arm": "Group",
        "outcome": "V5.PD.avg",
        "better": "lower",
        "covariates": ["Age", "BMI", "BL.PD.avg", "Use.Tob", "Clinic"],
    },
    "actg175.txt": {
        "arm": "arms",
        "outcome": "cd420",
        "covariates": ["age", "wtkg", "karnof", "cd40", "cd80"],
    },
    "indo_rct.csv": INDO | {"arm": "rx"},
    "indo_rct.dta": INDO | {"arm": "group"},
    "ist.csv": {
        "arm": "RXASP",
        "outcome": "OCCODE",
        "event": [1, 2],
        "missing": [0, 9],
        "covariates": ["AGE", "RSBP", "RCONSC", "RDELAY", "STYPE"],
    },
}


def read(name, kind=Table, **keys):
    return kind(file=Path(FOLDER) / name, **KEYS[name] | keys)


@pytest.mark.parametrize(
    ("name", "counts", "means", "digits"),
    [
        ("opt.csv", [339, 320], [2.8315, 2.4498], 4),
        ("actg175.txt", [532, 522, 524, 561], [336.14, 403.17, 372.04, 374.32], 2),
        ("indo_rct.csv", [307, 295], [52 / 307, 27 / 295], 12),
        ("indo_rct.dta", [307, 295], [52 / 307, 27 / 295], 12),
        ("ist.csv", [9646, 9639], [0.6350, 0.6225], 4),
    ],
)
def test_counts_and_means(name, counts, means, digits):
    account = read(name).account()
    assert [row["patients"] for row in account.tables["Arms"]] == counts
    assert [row["mean outcome"] for row in account.tables["Arms"]] == pytest.approx(
        means, abs=0.51 / 10**digits
    )
    assert account.warnings == []


def test_the_stroke_trials_heparin_arms():
    account = read("ist.csv", arm="RXHEP", arms=["N", "L", "M"]).account()
    table = account.tables
    assert account.warnings == []
    assert [row["patients"] + row["left out"] for row in table["Arms"]] == [9718, 4861, 4611]
    assert table["Rows left out"][0]["rows"] == 245


def test_the_stroke_trials_pilot_arm_and_undeclared_code_are_noticed():
    warnings = " ".join(read("ist.csv", arm="RXHEP", missing=[]).account().warnings)
    assert "'H' has only 245 patients" in warnings
    assert "'9' counts as no event" in warnings


def test_the_colon_trial_has_two_rows_a_patient():
    keys = {
        "file": Path(FOLDER) / "colon.csv",
        "arm": "rx",
        "outcome": "status",
        "covariates": ["age", "sex"],
    }
    assert "'id' repeats" in Table(**keys).account().warnings[0]
    deaths = Table(**keys, id="id", rows="etype == 2")
    records = deaths.records()
    assert (records.arms[0], len(records.arm), records.outcome.sum()) == ("Obs", 929, 452)
    assert deaths.account().warnings == []


def test_the_prostate_trials_censoring_is_noticed():
    table = Table(file=Path(FOLDER) / "byar_prostate.csv", arm="rx", outcome="survtime", covariates="age")
    assert "'cens' like its status" in table.account().warnings[0]


def test_covariates_that_should_not_be_there():
    with pytest.raises(InputError, match="'treat' gives the arm away"):
        read("actg175.txt", covariates=["age", "treat"]).records()
    assert "identifier" in read("opt.csv", covariates=["PID"]).account().warnings[0]


@pytest.mark.parametrize("covariates", [KEYS["opt.csv"]["covariates"], ["Age", "BL.PD.avg", "Use.Tob"]])
def test_the_fitted_benefit_grows_with_pocket_depth(covariates):
    population = read("opt.csv", Fitted, covariates=covariates)
    patients = population.draw(2000, np.random.default_rng(0))
    shallow, deep = (population.means(patients.assign(**{"BL.PD.avg": depth})) for depth in (2.4, 3.4))
    assert (deep["C"] - deep["T"]).mean() > (shallow["C"] - shallow["T"]).mean() + 0.1


def test_the_fitted_benefit_of_stilbestrol_falls_with_age():
    """R's subtee prints log hazard ratios of −0.05 over 65, and −0.96 otherwise."""
    keys = {"arm": "rx", "outcome": "survtime", "status": "cens", "horizon": 60, "per": "month"}
    covariates = ["age", "bm", "hx", "pf", "stage", "weight"]
    population = Fitted(file=Path(FOLDER, "byar_prostate.csv"), covariates=covariates, **keys)
    patients = population.draw(5000, np.random.default_rng(0))
    means = population.means(patients)
    gain = means["1"] - means["0"]
    assert means.mean().tolist() == pytest.approx([34.250, 36.158], abs=0.7)
    assert gain[patients.age <= 65].mean() > 8
    assert abs(gain[patients.age > 65].mean()) < 2


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, KEYS[name]) for name in ("opt.csv", "actg175.txt", "indo_rct.csv")),
        ("byar_prostate.csv", {"arm": "rx", "outcome": "survtime", "status": "cens", "horizon": 60}),
        (
            "colon.csv",
            {"arm": "rx", "outcome": "time", "status": "status", "horizon": 1825, "rows": "etype == 2"},
        ),
    ],
)
def test_a_fit_is_like_its_trial(name, keys):
    population = Fitted(file=Path(FOLDER, name), **{"covariates": ["age"]} | keys)
    records = population.reading.records
    assert discrepancies(records, Fit(records, [], population.outcome_kind(), None, Suppositions())) == []
