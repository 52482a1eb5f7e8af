"""Times to an event in a table: the status, the horizon and the account."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.stats import CensoredData, ecdf
from small_studies import run
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

from populations.table import Table
from simtrial.errors import InputError

rng = np.random.default_rng(0)
LIFE, END = rng.exponential([20, 30] * 80).round(), rng.integers(9, 60, 160)
TRIAL = pd.DataFrame(
    {
        "arm": ["Placebo", "Drug"] * 80,
        "age": rng.integers(40, 80, 160),
        "time": np.minimum(LIFE, END),
        "died": (LIFE <= END).astype(int),
    }
)
KEYS = {"arm": "arm", "outcome": "time", "covariates": "age", "status": "died", "horizon": 36, "per": "month"}


def table(frame=TRIAL, **keys):
    return Table(data=frame, **KEYS | keys)


def coded(censored, event, name="died"):
    return TRIAL.drop(columns="died").assign(**{name: TRIAL.died.map({0: censored, 1: event})})


def column(account, title, name):
    return [row[name] for row in account.tables[title]]


def area_under_curve(frame):
    curve = ecdf(CensoredData.right_censored(frame.time, frame.died == 0)).sf
    return curve.evaluate(np.arange(36)).sum()


def test_the_account_agrees_with_scipy_and_statsmodels():
    account, arms = table().account(), [TRIAL[TRIAL.arm == arm] for arm in ("Placebo", "Drug")]
    assert column(account, "Arms", "events") == [arm.died.sum() for arm in arms]
    assert column(account, "Arms", "censored") == [80 - arm.died.sum() for arm in arms]
    assert column(account, "Arms", "restricted mean") == pytest.approx(list(map(area_under_curve, arms)))
    reverse = [ecdf(CensoredData.right_censored(arm.time, arm.died == 1)).sf for arm in arms]
    medians = [curve.quantiles[curve.probabilities <= 0.5][0] for curve in reverse]
    assert column(account, "Follow-up", "median follow-up") == medians
    fit = PHReg(TRIAL.time, 1.0 * (TRIAL[["arm"]] == "Drug"), TRIAL.died, ties="efron").fit()
    (ratio,) = account.tables["Hazard ratios against the control"]
    assert list(ratio.values())[1:] == pytest.approx([np.exp(fit.params[0]), fit.params[0], fit.bse[0]])
    facts = " ".join(account.facts)
    assert f"chi-square of {survdiff(TRIAL.time, TRIAL.died, TRIAL.arm)[0]:.7g} on 1 degree" in facts
    assert "'1' was taken for an event, and '0' for a censored time" in facts
    assert account.warnings == []


def test_strata_are_respected():
    """The sicker stage is mostly treated. Nobody is censored, so its own plain means are the answer."""
    stage, treated = np.repeat([1, 2], 80), np.r_[np.arange(80) % 2, np.arange(80) % 4 > 0]
    time = np.random.default_rng(1).exponential(60 / stage**3)
    frame = TRIAL.assign(arm=treated, stage=stage, time=time, died=1)
    account = table(frame, strata="stage", horizon=20).account()
    within = frame.time.clip(upper=20).groupby([treated, stage])
    assert column(account, "Arms", "restricted mean") == pytest.approx(within.mean().unstack().mean(axis=1))
    variances = (within.var(ddof=0) / within.size()).unstack().sum(axis=1) / 4
    variances += within.mean().unstack().var(axis=1, ddof=0) / 160
    assert column(account, "Arms", "its standard error") == pytest.approx(np.sqrt(variances))
    assert f"{survdiff(time, frame.died, treated, strata=stage)[0]:.7g}" in " ".join(account.facts)


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (coded(1, 0, "CNSR"), {"status": "CNSR", "event": 0}),
        (TRIAL.assign(CNSR=(1 - TRIAL.died) * (1 + TRIAL.age % 2)), {"status": "CNSR", "event": 0}),
        (coded(1, 2), {"event": 2}),
        (coded("No", "Yes"), {}),
        (coded(False, True), {}),
        (coded("0:LIVING", "1:DECEASED"), {"event": "deceased"}),
        (TRIAL.assign(died=TRIAL.died * (1 + TRIAL.age % 2)), {"event": [1, 2]}),
        (TRIAL, {"horizon": "3 years"}),
        (pd.concat([TRIAL, TRIAL[:3].assign(died=9)]), {"missing": 9}),
        (pd.concat([TRIAL, TRIAL[:3].assign(died=-9), TRIAL[:3].assign(time=-9)]), {"missing": -9}),
        (
            pd.concat([TRIAL.assign(P="PFS", died=1), TRIAL.assign(P="OS")]).reset_index(names="id"),
            {"id": "id", "rows": "P == 'OS'"},
        ),
    ],
)
def test_every_coding_gives_the_same_records(frame, keys):
    read = table(frame, **keys)
    assert (TRIAL.time == 9).any()
    assert read.records().outcome.tolist() == TRIAL.time.tolist()
    assert read.records().censored.tolist() == (TRIAL.died == 0).tolist()
    assert (read.outcome_kind().horizon, read.outcome_kind().per) == (pytest.approx(36), "month")
    assert read.account().warnings == []


@pytest.mark.parametrize(
    ("event", "censored"), [("Dead", "Alive"), ("Relapse", "No relapse"), ("Died", "In follow-up")]
)
def test_a_label_can_say_that_1_is_censored(tmp_path, event, censored):
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(coded(1, 0), str(path), variable_value_labels={"died": {0: event, 1: censored}})
    with pytest.raises(InputError, match=r"the label .* suggests"):
        table(None, file=path).records()
    read = table(None, file=path, event=event)
    assert read.records().censored.tolist() == (TRIAL.died == 0).tolist()
    assert read.account().warnings == []


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (TRIAL.assign(time=TRIAL.time.mask(TRIAL.index == 4, -2)), {}, "row 5, column 'time'.*negative time"),
        (
            TRIAL.assign(died=TRIAL.died.mask(TRIAL.index == 4, 2)),
            {},
            "row 5.*'2' is a status that is neither",
        ),
        (coded(1, 2), {}, "codes? that both ways"),
        (coded(1, 0, "CNSR"), {"status": "CNSR"}, "'CNSR' suggests that 1 or yes is censored"),
        (coded("Alive", "Dead"), {}, "holds 'Alive', 'Dead'.*`event`"),
        (coded(1, 0, "PFSCNSR"), {"status": "PFSCNSR"}, "suggests that 1 or yes is censored"),
        (TRIAL.assign(time=[*TRIAL.time[1:], "21.5+"]), {}, "'21.5.' is not a number but a bound"),
        (coded(None, 1), {}, "is '1' or missing"),
        (TRIAL.assign(time=TRIAL.time.where(TRIAL.died == 1)), {}, "no censored patient has a time"),
        (coded(0, 0), {}, "nobody has an event"),
        (TRIAL.assign(died=TRIAL.time), {}, "too many to tell"),
        (TRIAL.assign(time="2020-01-05"), {}, "is a date"),
        (TRIAL, {"horizon": 70}, "70 months, is past the follow-up"),
        (TRIAL.assign(died=1), {"horizon": 70}, "past the follow-up"),
        (TRIAL, {"horizon": "3 years", "per": "day"}, "set `per` if the times are not in days"),
        (TRIAL, {"horizon": None}, "`horizon` is missing"),
        (TRIAL.assign(time=TRIAL.time + 50), {}, "nobody has an event before the `horizon`"),
    ],
)
def test_a_faulty_file_is_refused_by_cause(frame, keys, message):
    with pytest.raises(InputError, match=message):
        table(frame, **keys).records()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"status": None}, "Name in `status`"),
        ({"horizon": 0}, "`horizon`: 0.0 is no time"),
        ({"horizon": "soon"}, "not a length of time"),
        ({"per": "mnth"}, "`per`.*month"),
        ({"covariates": "died"}, "is the `status`, and again"),
        ({"outcome_type": "count"}, "Remove `outcome_type`"),
    ],
)
def test_faulty_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        table(**keys)


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (coded(1, 0), {}, "wrong way round: the longest times"),
        (coded(1, 0, "CNSR"), {"status": "CNSR", "event": 1}, "wrong way round: the name 'CNSR'"),
        (coded("Alive", "Dead"), {"event": "Alive"}, "wrong way round: the label 'Alive'"),
        (TRIAL.assign(vital=TRIAL.died), {"covariates": "vital"}, "'vital' all but equals the status"),
        (TRIAL.assign(died=TRIAL.died * (1 + TRIAL.age % 2)), {"event": 1}, "'0', '2' all count as censored"),
        (TRIAL.rename(columns={"time": "os_years"}), {"outcome": "os_years"}, "set `per` to 'year'"),
        (TRIAL, {"better": "lower"}, "comes sooner, but 'died' suggests the reverse"),
        (coded(0, 1, "healed"), {"status": "healed"}, "set `better` to 'lower'"),
        (TRIAL, {"horizon": 50}, "were followed to the horizon"),
    ],
)
def test_a_doubt_is_named(frame, keys, message):
    assert message in table(frame, **keys).account().warnings[0]


@pytest.mark.parametrize(
    ("outcome", "flag", "values", "is_status"),
    [
        ("days", "cid", 1 * (TRIAL.time + 5 * (TRIAL.age % 7) < 50), True),
        ("pfs_months", "progressed", TRIAL.died, True),
        ("OS.time", "OS", TRIAL.died, True),
        ("AVAL", "CNSR", TRIAL.age % 5, True),
        ("pain_week12", "died", TRIAL.died, False),
        ("hba1c_6_months", "adverse_event", TRIAL.age % 2, False),
        ("walk_time", "smoking_status", TRIAL.age % 2, False),
        ("stay_days", "prolonged", 1 * (TRIAL.time > 30), False),
    ],
)
def test_a_status_that_the_study_does_not_name_is_noticed(outcome, flag, values, is_status):
    frame = TRIAL[["arm", "age"]].assign(**{outcome: TRIAL.time, flag: values})
    warnings = Table(data=frame, arm="arm", outcome=outcome, covariates="age").account().warnings
    assert [f"{flag!r} like its status" in warning for warning in warnings] == [True] * is_status


def test_a_scale_that_is_labelled_at_its_ends_or_runs_up_to_99_raises_no_alarm(tmp_path):
    frame, path = TRIAL.assign(pain=TRIAL.age % 11, oxygen=94 + TRIAL.time % 6), tmp_path / "trial.sav"
    for lowest, warnings in (("No pain", 0), ("Not asked", 1)):
        pyreadstat.write_sav(frame, str(path), variable_value_labels={"pain": {0: lowest, 10: "Worst"}})
        account = Table(file=path, arm="arm", outcome="pain", covariates="oxygen").account()
        assert len(account.warnings) == warnings


def single_arm_values(**population):
    policies = {"regression": {"kind": "everyone", "estimator": "glm"}}
    summary = run(
        population={"kind": "table"} | population, policies=policies, patients=40, replicates=1
    ).summary
    return summary["value"].tolist()[1:]


def test_a_replays_single_arms_are_the_areas_under_their_curves():
    areas = [area_under_curve(TRIAL[TRIAL.arm == arm]) for arm in ("Placebo", "Drug")]
    assert single_arm_values(data=TRIAL, **KEYS) == pytest.approx(areas)


FOLDER = os.environ.get("SIMTRIAL_TRIAL_DATA", "")
REAL = {
    "byar_prostate.csv": {
        "arm": "rx",
        "outcome": "survtime",
        "status": "cens",
        "horizon": 60,
        "per": "month",
    },
    "colon.csv": {
        "arm": "rx",
        "outcome": "time",
        "status": "status",
        "horizon": 1826,
        "id": "id",
        "rows": "etype == 2",
    },
    "actg175.txt": {"arm": "arms", "outcome": "days", "status": "cens", "horizon": 1000},
}


@pytest.mark.skipif(not FOLDER, reason="SIMTRIAL_TRIAL_DATA does not name the real trials' folder")
@pytest.mark.parametrize(
    ("name", "means", "chi_square", "figures"),
    [
        ("byar_prostate.csv", [34.250, 36.158], "2.663092", {"events": [180, 158]}),
        (
            "colon.csv",
            [1339.075, 1322.946, 1450.514],
            "11.68309",
            {
                "its standard error": [33.47, 34.21, 33.02],
                "its logarithm": [-0.02664, -0.37171],
                "the logarithm's standard error": [0.11030, 0.11875],
            },
        ),
        (
            "actg175.txt",
            [827.88, 920.95, 918.37, 902.61],
            "49.19411",
            {"hazard ratio": [0.491952, 0.524862, 0.585797]},
        ),
    ],
)
def test_published_trials_give_the_figures_of_rs_survival_package(name, means, chi_square, figures):
    keys = REAL[name] | {"file": Path(FOLDER, name), "covariates": "age"}
    account = Table(**keys).account()
    assert column(account, "Arms", "restricted mean") == pytest.approx(means, rel=2e-5)
    assert single_arm_values(**keys) == pytest.approx(means, rel=2e-5)
    assert f"chi-square of {chi_square} " in " ".join(account.facts)
    rows = [row for rows in account.tables.values() for row in rows]
    for heading, expected in figures.items():
        assert [row[heading] for row in rows if heading in row] == pytest.approx(expected, rel=2e-4)
    assert account.warnings == []
