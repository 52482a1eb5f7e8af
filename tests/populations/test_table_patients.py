"""Who the patients are: long files, the choice of rows, and strata."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf

from populations.table import Table
from simtrial.errors import InputError

rng = np.random.default_rng(0)
WIDE = pd.DataFrame(
    {
        "USUBJID": [f"S-{number:03}" for number in range(40)],
        "site": np.repeat([1, 2, 3, 4], 10),
        "arm": ["Placebo", "Drug"] * 20,
        "age": rng.integers(30, 80, 40).astype(float),
        **{visit: rng.normal(20, 4, 40).round(1) for visit in ("Baseline", "Week 4", "Week 12")},
    }
)
LONG = WIDE.melt(["USUBJID", "site", "arm", "age"], var_name="AVISIT", value_name="score")
FIRST_ROW_ONLY = LONG.assign(**LONG[["site", "arm", "age"]].where(LONG.AVISIT == "Baseline"))
WEEK_12 = {"id": "USUBJID", "rows": "AVISIT == 'Week 12'"}


def table(frame, **keys):
    return Table(data=frame, **{"arm": "arm", "outcome": "score", "covariates": "age"} | keys)


def changed(frame, row, **cells):
    frame = frame.copy()
    frame.loc[row, list(cells)] = list(cells.values())
    return frame


def assert_is_week_12(read):
    records = read.records()
    assert records.outcome.tolist() == WIDE["Week 12"].tolist()
    assert [records.arms[arm] for arm in records.arm] == WIDE.arm.tolist()
    assert records.covariates.age.tolist() == WIDE.age.tolist()
    assert read.account().warnings == []


@pytest.mark.parametrize("frame", [LONG, FIRST_ROW_ONLY], ids=["ADaM", "REDCap"])
@pytest.mark.parametrize("suffix", ["csv", "xpt"])
def test_a_long_file_gives_one_row_a_patient(tmp_path, frame, suffix):
    path = tmp_path / f"long.{suffix}"
    frame.to_csv(path, index=False) if suffix == "csv" else pyreadstat.write_xport(frame, str(path))
    read = table(None, file=path, **WEEK_12)
    assert_is_week_12(read)
    assert sum(reason["rows"] for reason in read.account().tables["Rows left out"]) == 80
    assert "'USUBJID' repeats: 120 rows hold 40" in table(None, file=path).account().warnings[0]


def test_id_is_enough_where_one_row_holds_the_outcome():
    frame = FIRST_ROW_ONLY.assign(score=LONG.score.where(LONG.AVISIT == "Week 12"))
    assert_is_week_12(table(frame, id="usubjid"))
    with pytest.raises(InputError, match=r"no row has both.*'USUBJID' repeats"):
        table(frame).records()


def test_patient_numbers_may_restart_at_each_site():
    frame = LONG.assign(USUBJID=np.tile(np.arange(10), 12))
    assert_is_week_12(table(frame, **WEEK_12 | {"id": ["site", "USUBJID"]}))


def test_a_patient_without_the_visit_is_one_of_the_arms_losses():
    arms = table(FIRST_ROW_ONLY.drop([81, 83]), **WEEK_12).account().tables["Arms"]
    assert [(arm["patients"], arm["left out"]) for arm in arms] == [(20, 0), (18, 2)]


def test_each_parameter_keeps_its_own_baseline():
    pain = LONG.assign(PARAMCD="PAIN", BASE=np.tile([np.nan, *WIDE.Baseline[1:]], 3))
    frame = pd.concat([pain.assign(PARAMCD="SLEEP", BASE=5.0), pain])
    read = table(frame, id="USUBJID", rows="PARAMCD == 'PAIN' and AVISIT == 'Week 12'", covariates="BASE")
    np.testing.assert_array_equal(read.records().covariates.BASE, pain.BASE[:40])
    assert read.account().warnings == []


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (LONG, {"id": "USUBJID"}, "'S-000' has 3 rows with an outcome.*AVISIT == 'Week 12'"),
        (pd.concat([LONG, LONG[-1:]]), WEEK_12, "'S-039' has 2 rows.*entered twice"),
        (changed(LONG, 40, arm="Drug"), WEEK_12, "'Placebo' in row 1 and 'Drug' in row 41"),
        (changed(LONG, 80, USUBJID=None), WEEK_12, "row 81 has an outcome but no 'USUBJID'"),
        (changed(FIRST_ROW_ONLY, 40, age=18), WEEK_12, "'age' is .* its value at screening is in doubt"),
        (LONG, {"rows": "AVISIT == 'Week 21'"}, "`rows` names 'Week 21'.*Did you mean"),
        (LONG, {"rows": "VISIT == 3"}, "no column 'VISIT'. Did you mean 'AVISIT'"),
        (LONG, {"rows": "AVISIT > 3"}, "'Baseline' is not a number"),
        (LONG, {"rows": "site == 1 and site == 2"}, "no row passes"),
    ],
)
def test_a_long_file_is_refused_by_cause(frame, keys, message):
    with pytest.raises(InputError, match=message):
        table(frame, **keys).records()


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (LONG.rename(columns={"USUBJID": "Kennung"}), {}, "'Kennung' repeats"),
        (LONG[:80].assign(arm=[*WIDE.arm, *WIDE.arm[::-1]]), {}, "'USUBJID' repeats"),
        (pd.concat([LONG[:40], LONG[:1]]), {}, "'S-000' is in rows 1 and 41"),
        (changed(LONG, 80, AVISIT="Week12"), WEEK_12, "'Week 12', 'Week12' were read as different"),
        (LONG, {"rows": "AVISIT != 'Baseline'"}, "'USUBJID' repeats: 80 rows"),
        (LONG.assign(age=LONG.age + LONG.index // 40), WEEK_12, "'age' was read from the outcome's row"),
        (FIRST_ROW_ONLY, WEEK_12 | {"rows": "AVISIT == 'Week 12' and site != 2"}, "'site' to no effect"),
        (FIRST_ROW_ONLY.drop(columns="USUBJID"), {}, "80 rows .* have an outcome but nothing in 'arm'"),
    ],
)
def test_a_doubt_about_the_patients_is_named(frame, keys, message):
    assert pd.Series(table(frame, **keys).account().warnings, dtype=str).str.contains(message).any()


@pytest.mark.parametrize(
    "columns",
    [
        {"site_id": np.arange(40) // 4},
        {"village": np.arange(40) % 9},
        {"stratum": np.arange(40) // 20, "block": np.arange(40) // 2},
        {"USUBJID": np.arange(40) % 13},
    ],
    ids=["sites", "villages with both arms", "strata and blocks", "numbers that restart"],
)
def test_a_group_of_patients_raises_no_alarm(columns):
    assert table(LONG[:40].assign(**columns)).account().warnings == []


VISITS = pd.DataFrame(
    {
        "arm": ["C", "C", "T", "T"] * 4,
        "score": np.arange(16.0),
        "age": [50, 60, 70] * 5 + [40],
        "Event Name": np.repeat(["Baseline", "Week 4 (Arm 1: A)", "Signs and symptoms", "Patient's last"], 4),
        "Visit (week)": np.repeat([0, 4, 8, 12], 4),
        "index.flag": np.repeat(["Y", "", "NA", "N"], 4),
    }
)


@pytest.mark.parametrize(
    ("rows", "visits"),
    [
        ("Event Name == 'baseline '", [0]),
        ("`Event Name` = \u201cWeek 4 (Arm 1: A)\u201d", [1]),
        ("[event name] = Week 4 (Arm 1: A)", [1]),
        ("'Event Name' == 'Signs and symptoms'", [2]),
        ('Event Name == "Patient\'s last"', [3]),
        ("Event Name in ('Baseline', \"Week 4 (Arm 1: A)\")", [0, 1]),
        ("Visit (week) == '12.0'", [3]),
        ("Visit (week) not in [0, 4]", [2, 3]),
        ("Visit (week) >= 4 AND Visit (week) < 12", [1, 2]),
        ("(Visit (week)>4)&(index.flag<>'N') | index.flag=='Y'", [0, 2]),
        ("not (index.flag == Y or index.flag == N)", [1, 2]),
        ("index.flag != 'Y'", [1, 2, 3]),
        ("index.flag == ''", [1, 2]),
    ],
)
def test_rows_takes_names_and_values_as_people_write_them(rows, visits):
    assert sorted(set(table(VISITS, rows=rows).records().outcome // 4)) == visits


@pytest.mark.parametrize(
    "rows", ["", "week", "week ==", "week == 1 and", "(week == 1", "1 < week < 3", "a > b"]
)
def test_a_test_that_cannot_be_read_is_refused(rows):
    with pytest.raises(ValueError, match="cannot be read"):
        table(VISITS, rows=rows)


def allocated_by_stage():
    """1:1 and then 3:1, when outcomes are higher."""
    stage = np.repeat([1, 2], 60)
    treated = np.r_[np.arange(60) % 2, np.arange(60) % 4 > 0]
    rng = np.random.default_rng(1)
    score = 10 * stage - 1.5 * treated + rng.normal(size=120)
    return pd.DataFrame({"stage": stage, "arm": treated, "age": rng.normal(size=120), "score": score})


def test_arm_means_are_standardized_over_strata():
    frame = allocated_by_stage()
    read = table(frame, strata="stage")
    fit = smf.ols("score ~ arm * C(stage)", frame).fit()
    assert [arm["mean outcome"] for arm in read.account().tables["Arms"]] == pytest.approx(
        [fit.predict(frame.assign(arm=arm)).mean() for arm in (0, 1)]
    )
    assert read.records().strata.tolist() == (frame.stage - 1).tolist()
    assert list(read.records().covariates) == ["age", "stage"]
    assert "The covariates include 'stage'" in " ".join(read.account().facts)
    assert read.account().warnings == []


@pytest.mark.parametrize("covariates", [["age"], ["age", "stage"]])
def test_an_allocation_that_differs_unasked_is_named(covariates):
    (warning,) = table(allocated_by_stage(), covariates=covariates).account().warnings
    assert "'stage'" in warning
    assert "`strata`" in warning


@pytest.mark.parametrize(
    ("stage", "message"),
    [(3, "where stage is '3', none of the 1 .* had '1'"), (np.nan, "row 1 .* no 'stage'")],
)
def test_a_stratum_that_allows_no_comparison_is_refused(stage, message):
    with pytest.raises(InputError, match=message):
        table(changed(allocated_by_stage().astype(float), 0, stage=stage), strata="stage").records()


def test_a_patient_is_noticed_in_a_last_column_of_any_name():
    frame = LONG.assign(**dict.fromkeys("abcdefgh", 1), code=LONG.USUBJID).drop(columns="USUBJID")
    assert "'code' repeats" in table(frame).account().warnings[0]


def test_numbers_that_restart_at_each_site_raise_no_alarm():
    frame = WIDE.assign(USUBJID=list(range(10)) * 4, score=WIDE.Baseline)
    assert table(frame).account().warnings == []


@pytest.mark.parametrize("name", ["Zentrum", "centro", "SITEGR1", "Stadium"])
def test_a_stratum_is_noticed_under_its_other_names(name):
    frame = allocated_by_stage().rename(columns={"stage": name})
    assert f"{name!r} differs between the arms" in table(frame).account().warnings[0]
