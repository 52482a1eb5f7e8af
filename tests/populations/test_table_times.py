"""A time to an event, however the file keeps it: in any unit, as dates, or as start-stop rows."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.stats import CensoredData, ecdf

from populations.table import Table
from simtrial import Study
from simtrial.errors import InputError
from simtrial.results.manifest import describe
from simtrial.results.repeating import stored_plan

MONTH = 365.25 / 12
rng = np.random.default_rng(0)
LIFE, END = np.ceil(rng.exponential([500, 800] * 50)), rng.integers(400, 1400, 100)
DAYS = np.minimum(LIFE, END)
TRIAL = pd.DataFrame({"id": range(100), "arm": ["Placebo", "Drug"] * 50, "age": rng.integers(40, 80, 100)})
TRIAL["died"] = (LIFE <= END).astype(int)
BEGAN = pd.Series(pd.to_datetime(rng.integers(18_000, 18_700, 100), unit="D"))
ENDED = BEGAN + pd.to_timedelta(DAYS, unit="D")
KEYS = {"arm": "arm", "outcome": "AVAL", "covariates": "age", "status": "died", "horizon": "720 days"}
IS_ODD = TRIAL.id % 3 == 0
MIXED = TRIAL.assign(AVAL=np.where(IS_ODD, DAYS / 7, DAYS), AVALU=np.where(IS_ODD, "WEEKS", "DAYS"))


def table(frame, **keys):
    return Table(data=frame, **KEYS | keys)


def assert_is_the_trial(read, per="day", warnings=0):
    """Its restricted means are the areas under scipy's curves."""
    arms = [TRIAL.arm == arm for arm in ("Placebo", "Drug")]
    curves = [ecdf(CensoredData.right_censored(DAYS[own], TRIAL.died[own] == 0)).sf for own in arms]
    areas = [curve.evaluate(np.arange(720)).sum() / {"day": 1, "month": MONTH}[per] for curve in curves]
    assert [arm["restricted mean"] for arm in read.account().tables["Arms"]] == pytest.approx(areas)
    assert read.outcome_kind().per == per
    assert len(read.account().warnings) == warnings


@pytest.mark.parametrize(
    "column",
    [
        {"AVALU": "MONTHS"},
        {"PARAM": "Overall survival (months)"},
        {"Time unit": "mo"},
        {"aval_unit": "Monate"},
    ],
    ids=str,
)
def test_a_unit_in_a_column_is_obeyed(column):
    frame = TRIAL.assign(AVAL=DAYS / MONTH, **column)
    assert_is_the_trial(table(frame), "month")
    conflict = table(frame, per="day")
    assert_is_the_trial(conflict, warnings=1)
    assert f"{next(iter(column))!r}, the times in 'AVAL' are in months" in conflict.account().warnings[0]


@pytest.mark.parametrize(
    ("outcome", "columns"),
    [
        ("AVAL", {"AGEU": "YEARS", "unit": "ICU"}),
        ("AVAL", {"PARAM": "Survival at 6 months"}),
        ("AVAL", {"PARAM": "Time to the first week without pain"}),
        ("ADY", {"AVAL": DAYS / MONTH, "AVALU": "MONTHS"}),
    ],
)
def test_the_unit_of_something_else_is_ignored(outcome, columns):
    assert_is_the_trial(table(TRIAL.assign(**{outcome: DAYS}, **columns), outcome=outcome))


def test_units_that_vary_by_row_are_converted_once_per_says_to_what():
    with pytest.raises(InputError, match=r"weeks and days\. Set `per` to 'day'"):
        table(MIXED).records()
    assert_is_the_trial(table(MIXED, per="day"), warnings=1)
    with pytest.raises(InputError, match="row 2, column 'AVALU'"):
        table(MIXED.assign(AVALU=MIXED.AVALU.mask(MIXED.id == 1)), per="day").records()


def test_an_unknown_unit_asks_for_per():
    frame = TRIAL.assign(AVAL=DAYS, AVALU="dni")
    assert "Set `per`" in table(frame).account().warnings[0]
    assert_is_the_trial(table(frame, per="day"))


def test_each_parameter_has_its_own_unit():
    other = TRIAL.assign(PARAM="Relapse (days)", AVAL=DAYS)
    frame = pd.concat([other, TRIAL.assign(PARAM="Months to death", AVAL=DAYS / MONTH)])
    assert_is_the_trial(table(frame, id="id", rows="PARAM == 'Months to death'"), "month")


@pytest.mark.parametrize("suffix", ["dta", "xpt", "csv"])
def test_a_unit_in_a_label_is_found_and_a_conflict_is_cured(tmp_path, suffix):
    path, labels = tmp_path / f"trial.{suffix}", {"AVAL": "Survival time, days"}
    frame = TRIAL.assign(AVAL=DAYS)
    if suffix == "csv":
        pd.concat([pd.DataFrame([labels | {"age": "years"}], columns=frame.columns), frame]).to_csv(path)
    else:
        write = pyreadstat.write_dta if suffix == "dta" else pyreadstat.write_xport
        write(frame, str(path), column_labels=labels)
    warning = table(None, file=path, per="month", horizon=720).account().warnings[0]
    assert "set `per` to 'day', and `horizon` to \"720 months\"" in warning
    assert_is_the_trial(table(None, file=path, per="day", horizon=f"{720 / MONTH} months"))


def test_a_unit_in_the_name_serves_where_per_is_unset():
    assert_is_the_trial(table(TRIAL.assign(os_months=DAYS / MONTH), outcome="os_months"), "month")


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates,
        lambda dates: dates.dt.strftime("%d/%m/%Y"),
        lambda dates: dates.dt.strftime("%d%b%Y"),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
    ],
)
def test_dates_ask_for_start_which_gives_the_durations(written):
    frame = TRIAL.assign(randomized=written(BEGAN), AVAL=written(ENDED))
    with pytest.raises(InputError, match=r"name in `start`.*'randomized'"):
        table(frame).records()
    assert_is_the_trial(table(frame, start="randomized"))


def test_a_spreadsheets_serial_dates_count_in_days():
    frame = TRIAL.assign(randomized=44_000 + TRIAL.id, AVAL=44_000 + TRIAL.id + DAYS)
    assert_is_the_trial(table(frame, start="randomized", per="month"), "month")


def test_an_end_before_its_start_is_refused():
    frame = TRIAL.assign(randomized=BEGAN, AVAL=ENDED.mask(TRIAL.id == 4, pd.Timestamp("2001-01-01")))
    with pytest.raises(InputError, match=r"row 5.*before 'randomized'"):
        table(frame, start="randomized").records()


def intervals():
    """A row for each 200 days, in no order, with an age that goes up."""
    rows = TRIAL.assign(end=DAYS).merge(pd.DataFrame({"tstart": np.arange(0, 1400, 200)}), how="cross")
    rows = rows[rows.tstart < rows.end].assign(AVAL=lambda r: np.minimum(r.tstart + 200, r.end))
    rows = rows.assign(
        ever=rows.died, died=rows.died * (rows.end == rows.AVAL), age=rows.age + rows.tstart // 365
    )
    return rows.drop(columns="end").sample(frac=1, random_state=0).reset_index(drop=True)


ROWS = intervals()
ON_DATES = {name: BEGAN[ROWS.id].array + pd.to_timedelta(ROWS[name], "D") for name in ("tstart", "AVAL")}
LATER = ROWS[ROWS.died == 1].assign(tstart=lambda r: r.AVAL, AVAL=lambda r: r.AVAL + 50)
MIDDLE = ROWS.index == ROWS.index[(ROWS.tstart == 200) & ROWS.id.isin(np.flatnonzero(DAYS > 400))][0]


@pytest.mark.parametrize(
    ("frame", "keys", "warnings"),
    [
        (ROWS, {}, 0),
        (ROWS.rename(columns={"tstart": "von"}), {}, 0),
        (ROWS.assign(tstart=ROWS.tstart + 1), {}, 0),
        (ROWS, {"status": "ever"}, 0),
        (ROWS.assign(died=ROWS.died.map({1: "Y"})), {"blank": "no"}, 0),
        (ROWS.assign(**ON_DATES), {"start": "tstart"}, 0),
        (pd.concat([LATER, ROWS]), {}, 1),
        (pd.concat([LATER.assign(died=0), ROWS]), {}, 0),
        (ROWS[~MIDDLE], {}, 1),
    ],
    ids=["plain", "any name", "whole days", "copied", "flag", "dates", "recurrent", "followed on", "a gap"],
)
def test_start_stop_rows_give_the_time_to_the_first_event(frame, keys, warnings):
    read = table(frame, id="id", **keys)
    assert_is_the_trial(read, warnings=warnings)
    assert sorted(zip(read.records().outcome, read.records().covariates.age, strict=True)) == sorted(
        zip(DAYS, TRIAL.age, strict=True)
    )


def test_start_stop_rows_may_have_a_row_of_units():
    assert_is_the_trial(table(pd.concat([pd.DataFrame({"AVAL": ["days"]}), ROWS]), id="id"))


def test_start_stop_rows_ask_for_id():
    assert "need only `id`" in table(ROWS).account().warnings[0]


def test_intervals_on_a_shared_clock_ask_for_start():
    frame = ROWS.assign(tstart=ROWS.tstart + ROWS.id, AVAL=ROWS.AVAL + ROWS.id)
    with pytest.raises(InputError, match="set `start` to 'tstart'"):
        table(frame, id="id").records()
    assert_is_the_trial(table(frame, id="id", start="tstart"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (ROWS.assign(AVAL=ROWS.AVAL.mask(MIDDLE)), "lacks its"),
        (ROWS.assign(AVAL=ROWS.AVAL.astype(str).mask(MIDDLE, "about 400")), "'about 400' is not a number"),
        (pd.concat([ROWS, ROWS[MIDDLE]]), "overlaps"),
    ],
)
def test_a_broken_interval_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        table(frame, id="id").records()


@pytest.mark.parametrize(
    ("outcome", "columns", "warnings"),
    [
        ("surv_five_year", {}, 0),
        ("time_at_risk_yr1", {}, 0),
        ("AVAL", {"PARAM": "Survival, censored at two years"}, 0),
        ("time", {"unit": np.repeat(list("ABCD"), 25)}, 0),
        ("time", {"units": "years"}, 1),
        ("time", {"PARAM": "Survival (months)"}, 1),
        ("os_days", {"time_unit": "months"}, 1),
    ],
)
def test_a_unit_that_may_be_anothers_converts_nothing(outcome, columns, warnings):
    frame = TRIAL.assign(**columns).assign(**{outcome: DAYS})
    assert_is_the_trial(table(frame, outcome=outcome, per="day"), warnings=warnings)
    if not warnings:
        assert_is_the_trial(table(frame, outcome=outcome))


def test_a_plain_unit_is_that_of_the_column_before_it():
    frame = TRIAL.assign(time=DAYS / MONTH, unit="months")
    assert_is_the_trial(table(frame, outcome="time", per="day"), warnings=1)


def test_a_stale_unit_is_named_and_removing_it_is_the_cure():
    frame = TRIAL.assign(AVAL=DAYS / MONTH, AVALU="DAYS")
    with pytest.raises(InputError, match=r"'AVALU'.*remove that column"):
        table(frame, per="month").records()
    assert_is_the_trial(table(frame.drop(columns="AVALU"), per="month"), "month")


def test_dates_stored_as_numbers_ask_for_start():
    began = 43_000 + 5 * TRIAL.id
    frame = TRIAL.assign(began=began, AVAL=began + DAYS)
    with pytest.raises(InputError, match="name in `start`"):
        table(frame, horizon=720).records()
    assert_is_the_trial(table(frame, horizon=720, start="began"))


def test_a_stored_study_keeps_the_files_own_unit(tmp_path):
    TRIAL.assign(AVAL=DAYS / MONTH, AVALU="MONTHS").to_csv(tmp_path / "t.csv")
    population = KEYS | {"kind": "table", "file": tmp_path / "t.csv", "horizon": 720 / MONTH}
    policies = {"all": {"kind": "everyone", "estimator": "glm"}}
    manifest = describe(Study(population=population, policies=policies, patients=40))
    outcome = stored_plan(manifest, 0, tmp_path).setting.outcome
    assert (outcome.per, outcome.horizon) == ("month", pytest.approx(720 / MONTH))
