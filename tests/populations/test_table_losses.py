"""Files that would give a wrong number: dropped patients, blank flags, clusters and unequal follow-up."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.stats import ttest_ind

from populations.table import Table
from simtrial.cli.data_options import data_keys
from simtrial.errors import InputError

rng = np.random.default_rng(0)
LIFE, END = rng.exponential(25, 160) + 0.1, rng.uniform(10, 50, 160)
TRIAL = pd.DataFrame({"id": range(160), "arm": ["Placebo", "Drug"] * 80, "age": rng.integers(40, 80, 160)})
TIMES = TRIAL.assign(y=np.minimum(LIFE, END), died=(LIFE <= END).astype(int))
SCORES = TRIAL.assign(y=rng.normal(TRIAL.age / 10))
SURVIVAL = {"status": "died", "horizon": 20}
CENSORED, SOME = TIMES.died == 0, TRIAL.id % 5 < 2
HARMED = TRIAL.id.isin([*range(0, 8, 2), *range(1, 48, 2)])


def table(frame, **keys):
    return Table(data=frame, **{"arm": "arm", "outcome": "y", "covariates": "age"} | keys)


def arms(read, figure="mean outcome"):
    return [arm[figure] for arm in read.account().tables["Arms"]]


@pytest.mark.parametrize(
    ("frame", "keys", "gap"),
    [
        (TIMES.assign(y=TIMES.y.mask(CENSORED & SOME)), SURVIVAL, "all are censored"),
        (TIMES.assign(y=TIMES.y.mask(CENSORED & SOME, 0)), SURVIVAL, "all are censored"),
        (TIMES.assign(y=TIMES.y.mask(CENSORED & SOME, -9)), SURVIVAL | {"missing": -9}, "all are censored"),
        (TIMES.assign(y=TIMES.y.mask(~CENSORED & SOME)), SURVIVAL, "all had an event"),
        (TIMES.assign(died=TIMES.died.mask(TIMES.y < 4)), SURVIVAL, "their outcomes average"),
        (TIMES, SURVIVAL | {"rows": "died == 1"}, "all are censored"),
        (TIMES, SURVIVAL | {"rows": "died == 1", "id": "id"}, "all are censored"),
        (
            pd.concat([TIMES.assign(PARAMCD="PFS", died=1), TIMES.assign(PARAMCD="OS")]),
            SURVIVAL | {"rows": "PARAMCD == 'OS' and died == 1", "id": "id"},
            "all are censored",
        ),
        (SCORES.assign(PP=~(SOME & (TRIAL.arm == "Drug"))), {"rows": "PP == true"}, "all are on 'Drug'"),
        (SCORES.assign(PP=SCORES.y > 5), {"rows": "PP == true"}, "their outcomes average"),
        (SCORES.assign(arm=SCORES.arm.where(SCORES.y.rank() > 10)), {}, "their outcomes average"),
        (
            TRIAL.assign(y=np.where(HARMED, "yes", "no"), PP=~(HARMED & SOME)),
            {"rows": "PP == true"},
            "all have 'yes' as their outcome",
        ),
    ],
)
def test_dropped_patients_who_differ_are_named(frame, keys, gap):
    (warning,) = table(frame, **keys).account().warnings
    assert gap in warning


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (TIMES.assign(y=TIMES.y.mask(SOME)), SURVIVAL),
        (SCORES, {"rows": "age > 60"}),
        (pd.concat([SCORES.assign(week=1, y=SCORES.y + 5), SCORES.assign(week=2)]), {"rows": "week == 2"}),
        (
            pd.concat([SCORES.assign(k=1, y=SCORES.y + 5), SCORES.assign(k=2)[~SOME]]),
            {"rows": "k == 2", "id": "id"},
        ),
        (pd.concat([SCORES, SCORES.assign(id=TRIAL.id + 160, arm="C", y=9)]), {"arms": ["Placebo", "Drug"]}),
    ],
    ids=["at random", "a baseline subgroup", "another visit", "dropouts", "another arm"],
)
def test_other_rows_that_are_left_out_raise_no_alarm(frame, keys):
    assert table(frame, **keys).account().warnings == []


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_a_file_that_times_no_censored_patient_is_refused(filler):
    with pytest.raises(InputError, match=r"no censored patient has a time.*last contact"):
        table(TIMES.assign(y=TIMES.y.mask(CENSORED, filler)), **SURVIVAL).records()


@pytest.mark.parametrize(
    ("mark", "unset", "keys", "cure"),
    [
        ("Y", "", {}, "no"),
        ("Y", "NA", {"event": "Y"}, "no"),
        (1, None, {}, "0"),
        ("X", "", {"event": "X", "id": "id"}, "no"),
        (0, None, {"event": 0}, "1"),
    ],
)
def test_a_flag_asks_for_blank_which_counts_the_rest(mark, unset, keys, cure):
    frame = TRIAL.assign(y=[mark if harmed else unset for harmed in HARMED])
    with pytest.raises(InputError, match=f"132 rows are blank.*set `blank` to '{cure}'"):
        table(frame, **keys).records()
    read = table(frame, blank=cure, **keys)
    assert arms(read) == pytest.approx([4 / 80, 24 / 80])
    assert read.account().warnings == []


def test_a_labelled_flag_serves_as_outcome_and_as_covariate(tmp_path):
    frame = TRIAL.assign(y=np.where(HARMED, 1, np.nan), DIABFL=np.where(SOME, "Y", ""))
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels={"y": {1: "Yes"}})
    read = table(None, file=tmp_path / "t.sav", covariates="DIABFL", blank=0)
    assert read.records().outcome.tolist() == HARMED.tolist()
    assert (read.records().covariates.DIABFL == "Y").tolist() == SOME.tolist()
    assert not read.records().covariates.DIABFL.hasnans


def clustered(name):
    group = TRIAL.id % 10
    return SCORES.assign(y=SCORES.y + np.random.default_rng(1).normal(size=10)[group], **{name: group})


@pytest.mark.parametrize("name", ["clinic", "SITEID", "school_no", "GP practice"])
@pytest.mark.parametrize("role", ["unused", "strata", "covariates"])
def test_a_cluster_trial_is_refused(name, role):
    with pytest.raises(InputError, match="is a cluster trial"):
        table(clustered(name), **{} if role == "unused" else {role: name}).records()


def test_clusters_of_any_name_are_noticed_and_their_means_give_the_right_error():
    frame = clustered("troop")
    assert "'troop' share an arm" in table(frame).account().warnings[0]
    means = frame.groupby(["troop", "arm"], as_index=False)[["age", "y"]].mean()
    read = table(means)
    error = np.linalg.norm(arms(read, "standard deviation")) / np.sqrt(5)
    test = ttest_ind(means.y[means.arm == "Drug"], means.y[means.arm == "Placebo"])
    assert np.diff(arms(read))[0] / error == pytest.approx(test.statistic)


@pytest.mark.parametrize(
    "columns",
    [{"dose_group": TRIAL.id % 6}, {"drug_class": TRIAL.id % 2}, {"arm": TRIAL.id % 4, "code": TRIAL.id % 4}],
)
def test_doses_and_copies_of_the_arm_are_no_clusters(columns):
    assert table(SCORES.assign(**columns)).account().warnings == []


@pytest.mark.parametrize("name", ["exposure_years", "fu", "days_on_study"])
def test_a_count_over_unequal_follow_up_is_named_with_its_rates(name):
    rng = np.random.default_rng(2)
    time = rng.uniform(0.2, np.where(TRIAL.arm == "Drug", 0.8, 1.6))
    frame = TRIAL.assign(y=rng.poisson(2 * time), **{name: time})
    sums = frame.groupby("arm").sum()
    (warning,) = table(frame).account().warnings
    assert "`exposure`" in warning
    assert all(f"{rate:.3g} on {arm!r}" in warning for arm, rate in (sums.y / sums[name]).items())
    assert table(frame.assign(**{name: 1})).account().warnings == []


def test_a_header_cell_of_two_lines_is_found_from_the_command_line(tmp_path):
    SCORES.rename(columns={"age": "Age\n(years)"}).to_csv(tmp_path / "t.csv", index=False)
    read = table(None, file=tmp_path / "t.csv", **data_keys(covariates="Age\r\n(years)"))
    assert read.records().covariates.iloc[:, 0].tolist() == SCORES.age.tolist()


def test_too_many_columns_are_refused_by_their_number():
    levels = {f"c{n}": [f"level{(row + n) % 100}" for row in range(200)] for n in range(21)}
    frame = pd.DataFrame({"arm": np.arange(200) // 100, "y": np.arange(200.0)} | levels)
    with pytest.raises(InputError, match="2,100 columns"):
        table(frame, covariates=list(levels)).records()


def test_some_blank_statuses_are_named_and_blank_is_the_cure():
    frame = TIMES.assign(died=TIMES.died.mask(CENSORED & SOME))
    assert len(table(frame, **SURVIVAL).account().warnings) == 1
    assert table(frame, blank=0, **SURVIVAL).records().censored.tolist() == CENSORED.tolist()


def test_censored_patients_with_neither_time_nor_status_are_named():
    frame = TIMES.assign(died=TIMES.died.mask(CENSORED), y=TIMES.y.mask(CENSORED))
    (warning,) = table(frame, **SURVIVAL).account().warnings
    assert "last contact" in warning


def test_two_untimed_patients_beside_complete_follow_up_are_only_named():
    frame = TRIAL.assign(y=pd.Series(LIFE).mask(TRIAL.id < 2), died=(TRIAL.id >= 2).astype(int))
    read = table(frame, **SURVIVAL)
    assert (len(read.records().arm), len(read.account().warnings)) == (158, 1)


@pytest.mark.parametrize(
    "column",
    [
        {"injection_site": np.where(TRIAL.arm == "Drug", (TRIAL.id % 10).astype(str), "not given")},
        {"site_arm": (TRIAL.id // 20).astype(str) + TRIAL.arm},
    ],
)
def test_a_column_that_follows_from_the_arm_refuses_no_trial(column):
    assert len(table(SCORES.assign(**column)).records().arm) == 160
