"""What the columns are taken to mean, and what the account says of it."""

import re

import numpy as np
import pandas as pd
import pytest

from populations.table import Table
from simtrial.errors import InputError

PATIENTS = 60


def trial(keys=None, **columns):
    """A clean trial, in which each of `columns` repeats its values down the rows."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"arm": ["C", "T"] * 30, "y": rng.normal(size=PATIENTS), "x": rng.normal(size=PATIENTS)}
    )
    for name, values in columns.items():
        frame[name] = pd.Series((list(values) * PATIENTS)[:PATIENTS], dtype=object)
    return Table(data=frame, **{"arm": "arm", "outcome": "y", "covariates": ["x"]} | (keys or {}))


def test_the_account_covers_every_row():
    table = trial(
        {"arms": ["C", "T"], "missing": [99], "covariates": ["X", "smoker"]},
        arm=["C", "T", "C", "T", "C", "T", "", "other", "C", "T"],
        y=[1, 2, 3, 6, "NA", 99, 0, 0, 2, 4],
        smoker=["yes", "no ", "YES", None, "no"],
    )
    account = table.account()
    assert re.findall(r"\d+", account.facts[0]) == ["60", "36", "24"]
    assert {row["reason"]: row["rows"] for row in account.tables["Rows left out"]} == {
        "no arm": 6,
        "an arm that is not in `arms` ('other')": 6,
        "no outcome": 6,
        "an outcome code in `missing`": 6,
    }
    arms = [(r["arm"], r["patients"], r["mean outcome"], r["left out"]) for r in account.tables["Arms"]]
    assert arms == [("C", 18, 2, 6), ("T", 18, 4, 6)]
    covariates = [(row["covariate"], row["type"], row["missing"]) for row in account.tables["Covariates"]]
    assert covariates == [("X", "number", 0), ("smoker", "category", 12)]
    assert table.records().covariates.smoker.isna().sum() == 12


def test_a_clean_trial_draws_no_warning():
    assert trial().account().warnings == []


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Aspirin", "Placebo"], ("Placebo", "Aspirin")),
        (["active control", "matching placebo"], ("matching placebo", "active control")),
        (["1_drug", "2_usual care"], ("2_usual care", "1_drug")),
        (["Drug", "None"], ("None", "Drug")),
        ([10, 2.0, "0"], ("0", "2", "10")),
        (["dose 10", "dose 5"], ("dose 5", "dose 10")),
        ([True, False], ("false", "true")),
    ],
)
def test_the_control_comes_first(labels, expected):
    table = trial(arm=labels)
    assert table.records().arms == expected
    assert any(fact.startswith(f"The control is {expected[0]!r}") for fact in table.account().facts)


@pytest.mark.parametrize(
    "labels",
    [
        ["Observation", "Drug + standard care"],
        ["Cont", "CBT", "FT"],
        ["Obs", "Lev", "Lev+5FU"],
        ["Standard care", "Drug plus standard care"],
        ["Chemotherapy alone", "Antibody with chemotherapy"],
        ["Placebo + chemo", "Drug + chemo"],
        ["No aspirin", "Aspirin"],
        ["UsualCare", "Exercise"],
        ["Wait-list", "Self-control training"],
        ["0 mg", "0.5 mg"],
    ],
    ids=str,
)
def test_a_plain_control_draws_no_warning(labels):
    table = trial(arm=labels)
    assert (table.records().arms[0], table.control_doubt(), table.account().warnings) == (labels[0], None, [])


@pytest.mark.parametrize(
    "labels",
    [
        ["A", "B"],
        [1, 2],
        ["Tight glucose control", "Liberal"],
        ["Drug + standard care", "Surgery"],
        ["A + placebo B", "B + placebo A"],
        ["Placebo", "Usual care", "Drug"],
        ["No-touch technique", "Incision"],
    ],
    ids=str,
)
def test_a_doubtful_control_is_a_warning_until_arms_settles_it(labels):
    table = trial(arm=labels)
    assert table.account().warnings == [table.control_doubt()]
    assert trial({"arms": labels}, arm=labels).control_doubt() is None


@pytest.mark.parametrize(
    ("values", "stated", "kind", "scale"),
    [
        ([0, 1, 1], None, "binary", "logit"),
        ([0, 0, 1, 1, 6], None, "count", "log"),
        ([0, 0, 1, 1, 6], "normal", "normal", "identity"),
        ([2, 3, 4], "count", "count", "log"),
    ],
)
def test_the_account_gives_the_outcomes_range_and_kind(values, stated, kind, scale):
    table = trial({"outcome_type": stated}, y=values)
    assert table.outcome_kind().kind == kind
    facts = " ".join(table.account().facts)
    assert f"runs from {min(values)} to {max(values)}," in facts
    assert f"a {kind} outcome" in facts and f"the {scale} scale" in facts


def test_pooled_spellings_are_named():
    assert any("'Aa', 'AA'" in fact for fact in trial(x=["Aa", "AA", "b"]).account().facts)


def test_a_status_beside_another_outcome_raises_no_alarm():
    assert trial(y=np.arange(60) % 17, cens=[0, 1, 1], days=range(60)).account().warnings == []


@pytest.mark.parametrize("arms", [[1, 0], ["1", " 0"], [1.0, "0.0"]])
def test_arms_match_as_numbers_or_text(arms):
    records = trial({"arms": arms}, arm=[0.0, "1", 2]).records()
    assert (records.arms, records.arm.tolist()) == (("1", "0"), [1, 0] * 20)


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ([True, False, False], {}),
        (["Yes", "no", "N"], {}),
        (["1_yes", "0_no", "0_no"], {}),
        (["no", "yes", "Y"], {"event": "NO"}),
        (["dead", "alive", "well"], {"event": ["Dead"]}),
        ([2.0, 3, 4], {"event": ["2"]}),
    ],
)
def test_events_count_as_one(values, keys):
    table = trial(keys, y=values)
    assert table.records().outcome.tolist() == [1, 0, 0] * 20
    assert any("counts as 1 for" in fact for fact in table.account().facts)


@pytest.mark.parametrize(
    ("values", "keys", "levels"),
    [
        ([10, 2, "NA"], {"categorical": ["X"]}, ["2", "10"]),
        (["0", "1", "2+"], {"categorical": ["x"]}, ["0", "1", "2+"]),
        (["EU", "NA", "AS"], {"categorical": ["x"]}, ["AS", "EU", "NA"]),
        (["None", "Mild", "NA"], {}, ["Mild", "None"]),
        (["+", "-", "."], {}, ["+", "-"]),
        (["b", "a", -9], {"missing_covariates": [-9]}, ["a", "b"]),
        (["b", "a", "?"], {"missing_covariates": {"X": "?"}}, ["a", "b"]),
    ],
)
def test_levels(values, keys, levels):
    assert list(trial(keys, x=values).records().covariates.x.cat.categories) == levels


def test_outcome_codes_leave_covariates_alone():
    assert trial({"missing": [0]}, x=[0, 1, 2]).records().covariates.x.tolist() == [0, 1, 2] * 20


REFUSALS = [
    ({}, {"x": [*range(59), "refused"]}, "row 60, column 'x': 'refused' is not a number"),
    ({}, {"x": ["low", "high", "low", "high", 7]}, "row 5 .*'7' is a number among labels"),
    ({}, {"x": ["none", 1, 2]}, "'none' is not a number"),
    ({}, {"x": [1, 2, np.inf]}, "row 3 .*infinite"),
    ({}, {"x": pd.date_range("2020-01-01", periods=3)}, "is a date"),
    ({}, {"x": ["31/01/2020", "1/2/2020", "3 Feb 2020"]}, "is a date"),
    ({}, {"x": [f"{weight} kg" for weight in range(60, 75)]}, "'60 kg' is not a plain number"),
    ({}, {"x": [f"P{number}" for number in range(60)]}, "'x' has 60 different labels.*identifier"),
    ({}, {"x": [None]}, "'x' is missing for every patient"),
    ({}, {"x": ["tablet", "injection"]}, "'x' gives the arm away"),
    ({}, {"arm": "ABC", "x": [0, 1, 1]}, "'x' gives the arm away.*'A'"),
    ({}, {"x": [None, 5, None, 10]}, "'x' gives the arm away"),
    ({}, {"y": ["dead", "alive"]}, "holds labels.*`event`"),
    ({}, {"y": ["yes", "no", "no", "maybe"]}, "'maybe' is neither yes nor no"),
    ({}, {"y": ["45%", "50%", "62%"]}, "'45%' is not a plain number"),
    ({}, {"y": pd.to_timedelta([1, 2, 30], unit="h")}, "is a date or a time"),
    ({"outcome_type": "count"}, {"y": [1, 2, 2.5]}, "row 3 of 'y' holds '2.5'"),
    ({"outcome_type": "binary"}, {"y": [1, 2, 2]}, "row 2 of 'y' holds '2'.*`event`"),
    ({}, {"y": [""]}, "no row has both"),
    ({"event": [1]}, {"y": [1, 2, "lost"]}, "'lost' is not a number.*`missing`"),
    ({"event": ["died"]}, {"y": ["dead", "alive"]}, "`event` names 'died'.*Did you mean 'dead'"),
    ({"event": [1], "missing": [1]}, {"y": [1, 2]}, "both `event` and `missing`"),
    ({"arms": ["C", "X"]}, {}, "`arms` names 'X'.*Choose from: C, T"),
    ({"arms": ["C", "c"]}, {}, "twice"),
    ({}, {"arm": ["C"]}, "needs 2 to 20 arms"),
    ({}, {"arm": range(30)}, "needs 2 to 20 arms"),
    ({}, {"arm": [None]}, "'arm' is empty"),
    ({}, {"arm": ["C", "T"] * 29 + ["C", "TT"]}, "only row 60 has the arm 'TT'"),
]


@pytest.mark.parametrize(("keys", "columns", "message"), REFUSALS, ids=[case[2] for case in REFUSALS])
def test_refusals_name_the_cause(keys, columns, message):
    with pytest.raises(InputError, match=message):
        trial(keys, **columns).records()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": ["x", "Y"]}, "'Y' is the `outcome`, and again in `covariates`"),
        ({"covariates": ["arm"]}, "'arm' is the `arm`"),
        ({"categorical": ["z"]}, "`categorical` names 'z'"),
        ({"file": "trial.csv"}, "either `file` or"),
        ({"encoding": "klingon"}, "no text encoding"),
    ],
)
def test_contradictory_keys_are_refused_before_reading(keys, message):
    with pytest.raises(ValueError, match=message):
        trial(keys)


WARNINGS = [
    ({}, {"y": [3, 5, 8, 12, 999]}, "'999' lies apart.*`missing`"),
    ({}, {"x": [30, 55, 80, 62, -9]}, "'-9' lies apart.*`missing_covariates`"),
    ({"event": [1]}, {"y": [1, 2, 3, 4, 9]}, "'9' counts as no event"),
    ({"event": ["dead"]}, {"y": ["dead", "alive", "unknown"]}, "'unknown' counts as no event"),
    ({"event": "Yes"}, {"y": ["Yes", "No", "Not asked (NASK)"]}, "NASK.* counts as no event"),
    ({"event": "Yes"}, {"y": ["Yes", "No", "Nicht erhoben"]}, "'Nicht erhoben' counts as no event"),
    ({"event": "CR"}, {"y": ["CR", "PD", "Not evaluable"]}, "'Not evaluable' counts as no event"),
    ({}, {"y": ["None", 20, 35]}, "'None' was read as missing. If it means 0"),
    ({}, {"y": [0.45, 0.6, 52, 61, 38]}, "fractions are mixed with percentages"),
    ({}, {"x": [0, *range(110, 150, 3)]}, "'0' lies apart"),
    ({}, {"x": ["yes", "no", "UNK"]}, "'UNK' was read as a level"),
    ({"covariates": "site"}, {"site": [1, 2, 3]}, "'site' was read as a measurement"),
    ({}, {"arm": ["Placebo", "Drug", "Screen Failure"]}, "'Screen Failure' was taken for an arm"),
    ({"outcome": "survtime"}, {"survtime": [3, 8, 20], "cens": [0, 1]}, "'cens' like its status"),
    ({"outcome": "Zeit"}, {"Zeit": [3, 8, 20], "Tod": [0, 1]}, "'Tod' like its status"),
    ({"outcome": "T"}, {"T": [3, 8, 20], "E": [0, 1]}, "'E' like its status"),
    ({"outcome": "AVAL"}, {"AVAL": [3, 8, 20], "CNSR": [0, 1]}, "'CNSR' like its status"),
    ({"outcome": "os_months"}, {"os_months": [3, 8, 20], "Died": "YN"}, "'Died' like its status"),
    ({}, {"arm": "CT", "y": [1, 2.5, 3, None, 4, None]}, "all are on 'T', against 25%"),
    ({"missing": [99]}, {}, "`missing` names '99'"),
    ({}, {"y": [1, 2, 2]}, "only ever '1', '2'.*`event`"),
    ({}, {"x": range(1001, 1061)}, "'x' .*identifier"),
    ({}, {"x": np.arange(60) / 7, "y": np.arange(60) * -3.5}, "'x' all but equals the outcome"),
    ({}, {"x": ["a", "b"] * 27 + ["b", "a"] * 3}, "'x' differs between the arms"),
    ({}, {"x": [1, 2, None, None, None]}, "'x' is missing for 60%"),
    ({}, {"x": [4]}, "'x' is the same for everyone"),
    ({}, {"x": ["EU", "NA", "AS"]}, "'NA' was read as missing.*`categorical`"),
    ({}, {"x": ["yes", "no", "Y"]}, "'Y', 'yes' were read as different labels"),
    ({}, {"arm": ["C", "T"] * 14 + ["H", "H"]}, "'H' has only 4 patients"),
    ({}, {"arm": "CTU", "y": [1, 2.5, None]}, "Nobody on the arm 'U' has an outcome"),
]


@pytest.mark.parametrize(("keys", "columns", "message"), WARNINGS, ids=[case[2] for case in WARNINGS])
def test_warnings_name_the_cause(keys, columns, message):
    assert pd.Series(trial(keys, **columns).account().warnings, dtype=str).str.contains(message).sum() == 1
