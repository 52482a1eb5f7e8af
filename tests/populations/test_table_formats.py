"""The same trial, however it was saved, gives the same records."""

import csv
import hashlib
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from populations.table import Table
from simtrial.data.reading.extract import MOST_BYTES, MOST_ROWS
from simtrial.errors import InputError

TRIAL = pd.DataFrame(
    {
        "site": ["Umeå", "Lund", "Lund", "Umeå", "Lund", "Umeå"],
        "arm": ["placebo", "drug"] * 3,
        "weight": [3490, 2350, 980, np.nan, 1200, 4010],
        "score": [2.696, 0.0, -1.5, 12.25, 0.1, 3.0],
    }
)
KEYS = {"arm": "arm", "outcome": "score", "covariates": ["weight", "site"]}
CSV = TRIAL.to_csv(index=False, lineterminator="\n")


def assert_is_the_trial(table):
    records = table.records()
    assert records.arms == ("placebo", "drug")
    assert records.arm.tolist() == [0, 1] * 3
    assert records.outcome.tolist() == TRIAL.score.tolist()
    expected = TRIAL[["weight", "site"]].assign(site=pd.Categorical(list(TRIAL.site), ["Lund", "Umeå"]))
    pd.testing.assert_frame_equal(records.covariates, expected, check_exact=True)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trial.csv", **keys):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Table(file=tmp_path / name, **KEYS | keys)

    return save


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


ROWS = [list(TRIAL), *TRIAL.astype(object).where(TRIAL.notna(), None).to_numpy().tolist()]
WRITERS = {
    "xlsx": lambda path: TRIAL.to_excel(path, index=False),
    "parquet": lambda path: (
        TRIAL.astype({"score": "float32", "site": "category"}).set_index("arm").to_parquet(path)
    ),
    "dta": lambda path: TRIAL.astype({"score": "float32"}).to_stata(path, version=118),
    "old.dta": lambda path: TRIAL.to_stata(path, version=114),
    "sav": lambda path: pyreadstat.write_sav(TRIAL, path),
    "xpt": lambda path: pyreadstat.write_xport(TRIAL, path),
    "v5.xpt": lambda path: pyreadstat.write_xport(TRIAL, path, file_format_version=5),
    "xls": lambda path: TRIAL.to_csv(path, sep="\t"),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_records_and_zero_stays_zero(tmp_path, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](str(path))
    table = Table(file=path, **KEYS)
    assert_is_the_trial(table)
    assert table.account().sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_portable_spss_file(tmp_path):
    pyreadstat.write_por(TRIAL.drop(columns="site"), str(tmp_path / "trial.por"))
    table = Table(file=tmp_path / "trial.por", **KEYS | {"covariates": ["weight"]})
    assert table.records().outcome == pytest.approx(TRIAL.score.to_numpy())


@pytest.mark.parametrize("frame", [TRIAL, TRIAL.convert_dtypes(), TRIAL.astype(str), TRIAL.set_index("site")])
def test_a_dataframe(frame):
    assert_is_the_trial(Table(data=frame, **KEYS))


def test_a_dataframes_hash_follows_its_contents():
    same, copy, other = (Table(data=d, **KEYS).account().sha256 for d in (TRIAL, TRIAL.copy(), TRIAL[::-1]))
    assert same == copy != other


SPELLINGS = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": CSV.encode("cp1252"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "title": "Trial 7, final export\n\n" + CSV,
    "empty rows": CSV.replace("\nLund", "\n,,,\n \nLund") + ",,,\n",
    "padding and case": CSV.replace("arm", " ARM ").replace("drug", "Drug\u00a0", 1),
    "NA": TRIAL.to_csv(na_rep="NA"),
    "point for missing": TRIAL.to_csv(na_rep="."),
    "decimal commas": TRIAL.to_csv(sep=";", decimal=","),
    "thousands points": TRIAL.to_csv(sep=";", decimal=",").replace("3490,0", "3.490,0"),
    "thousands commas": CSV.replace(".0,", ",").replace("3490", '"3,490"'),
    "aligned": TRIAL.to_string(index=False),
    "R row names": TRIAL.to_csv(sep=" ", na_rep="NA", index=False, quoting=csv.QUOTE_NONNUMERIC)
    .replace('\n"', '\n"#" "')
    .replace("#", "{}")
    .format(*range(1, 7)),
    "trailing separators": CSV.replace("\n", ",\n").replace("score,", "score"),
    "total": CSV + "Total,,12030,16.546\n",
    "total under the arm": CSV + ",Mean,2406,2.76\n",
    "footnote": CSV + "Exported by the data manager\n",
    "two exports joined": CSV.replace("\nLund,placebo,1200", "\nsite,arm,weight,score\nLund,placebo,1200"),
    "minus sign": CSV.replace("-", "\u2212"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_people_save_it(saved, spelling):
    assert_is_the_trial(saved(SPELLINGS[spelling]))


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    values=st.lists(st.floats(-1e9, 1e9).map(lambda value: round(value, 4)), min_size=6, max_size=6),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
)
def test_numbers_are_read_exactly_or_refused_as_ambiguous(tmp_path_factory, values, separator, decimal):
    path = tmp_path_factory.mktemp("numbers") / "trial.txt"
    TRIAL.assign(score=values).to_csv(path, sep=separator, decimal=decimal, na_rep="NA", index=False)
    try:
        table = Table(file=path, **KEYS)
        table.records()
    except InputError as error:
        assert "`decimal`" in str(error)
        table = Table(file=path, decimal=decimal, **KEYS)
    assert table.records().outcome.tolist() == values


FAULTS = {
    "": "is empty",
    "site,arm,weight,score\n": "no rows below",
    CSV.replace("score", "scores"): "no column 'score'. Did you mean 'scores'",
    CSV.replace("\n", ",1\n").replace("score,1", "score,score"): "columns 4 and 5 are both called 'score'",
    CSV.replace("-1.5", "-1,5"): "row 4 has 5 cells where 4",
    CSV.replace("980.0,", ""): "row 4 has 3 cells where 4",
    TRIAL.to_csv(index=False).replace(".", ","): "cells where 4 are expected",
    CSV.replace("Lund", '"Lund', 2): "row 3 opens a quote",
    "Title\n\n" + CSV.replace("980.0", "<5"): "row 6, column 'weight': '<5' is not a number",
    CSV.replace("-1.5", "inf"): "row 4, column 'score': 'inf'",
    CSV.replace("-1.5", "1e999"): "row 4, column 'score': '1e999' is infinite",
    CSV.replace("-1.5", '"1,5"'): "row 4, column 'score': '1,5' is not a number with the decimal mark",
    CSV.replace("-1.5", '"1,512"'): "row 4, column 'score': '1,512' may have decimals",
}


@pytest.mark.parametrize(("content", "message"), FAULTS.items(), ids=FAULTS.values())
def test_a_fault_is_named(saved, content, message):
    with pytest.raises(InputError, match=f"^trial.csv: .*{message}"):
        saved(content).records()


def test_decimal_settles_an_ambiguous_number(saved):
    content = "site;arm;weight;score\nA;C;1.250;1\nA;T;980;2\nB;C;2.100;3\nB;T;770;4\n"
    with pytest.raises(InputError, match=r"row 2, column 'weight'.*`decimal`"):
        saved(content).records()
    assert saved(content, decimal=",").records().covariates.weight.tolist() == [1250, 980, 2100, 770]
    assert saved(content, decimal=".").records().covariates.weight.tolist() == [1.25, 980, 2.1, 770]


def test_a_missing_code_is_not_confused_with_its_thousands(saved):
    content = 'site,arm,weight,score\nA,C,1.5,"9,000"\nA,T,2,9\nA,T,2,1\nB,C,3,3\nB,T,4,4\n'
    assert saved(content, missing=[9]).records().outcome.tolist() == [9000, 1, 3, 4]


def test_an_unclear_code_page_asks_for_encoding(saved):
    content = CSV.replace("Umeå", "Москва").encode("cp1251")
    with pytest.raises(InputError, match=r"row 2, column 'site' is not UTF-8.*`encoding`"):
        saved(content).records()
    assert saved(content, encoding="cp1251").records().covariates.site[0] == "Москва"
    assert saved(content, covariates=["weight"]).records().outcome.tolist() == TRIAL.score.tolist()


def test_column_names_show_the_code_page(saved):
    content = CSV.replace("Umeå", "Москва").replace("site", "город").encode("cp1251")
    assert saved(content, covariates=["город"]).records().covariates["город"][0] == "Москва"


def test_a_last_patient_called_max_is_no_summary(saved):
    assert len(saved(CSV + "Max,drug,1000,2\n").records().arm) == 7


def test_the_sheet_with_the_columns_is_found_and_rows_are_the_sheets(tmp_path):
    path = tmp_path / "trial.xlsx"
    workbook(path, notes=[["arm", "what was given"]], data=[["Trial 7"], [], *ROWS])
    assert_is_the_trial(Table(file=path, **KEYS))
    workbook(path, data=[[], [], *ROWS, ["Lund", "drug", 5, "lost"]])
    with pytest.raises(InputError, match="row 10, column 'score'"):
        Table(file=path, **KEYS).records()


def test_two_fitting_sheets_need_sheet(tmp_path):
    path = tmp_path / "trial.xlsx"
    workbook(path, interim=ROWS[:5], final=ROWS)
    with pytest.raises(InputError, match=r"'interim', 'final'.*`sheet`"):
        Table(file=path, **KEYS).records()
    assert_is_the_trial(Table(file=path, sheet="Final", **KEYS))


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    book = workbook(tmp_path / "trial.xlsx", data=ROWS)
    book["data"].merge_cells("A3:A4")
    book.save(tmp_path / "trial.xlsx")
    assert_is_the_trial(Table(file=tmp_path / "trial.xlsx", **KEYS))


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize(
    "keys", [{}, {"arms": ["2", "1"], "event": "1"}, {"arms": ["SHAM", "Drug"], "event": "Yes"}]
)
def test_labelled_values_match_by_label_or_code(tmp_path, write, keys):
    frame = pd.DataFrame({"arm": [1, 2, 1, 2], "died": [1, 2, 2, 2], "sex": [1, 1, 2, 2]})
    labels = {"arm": {1: "drug", 2: "sham"}, "died": {1: "yes", 2: "no"}, "sex": {1: "male", 2: "female"}}
    write(frame, str(tmp_path / "trial"), variable_value_labels=labels)
    records = Table(file=tmp_path / "trial", arm="arm", outcome="died", covariates="sex", **keys).records()
    assert [arm.lower() for arm in records.arms] == ["sham", "drug"]
    assert (records.arm.tolist(), records.outcome.tolist()) == ([1, 0, 1, 0], [1, 0, 0, 0])
    assert records.covariates.sex.tolist() == ["male", "male", "female", "female"]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav"])
def test_a_damaged_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](str(path))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        Table(file=path, **KEYS).records()


def test_what_is_no_table_is_refused(tmp_path, saved):
    with zipfile.ZipFile(tmp_path / "trial.zip", "w") as archive:
        archive.writestr("trial.csv", CSV)
    for table, message in [
        (saved(bytes(range(256))), "not text"),
        (Table(file=tmp_path / "trial.zip", **KEYS), "Unpack it"),
        (Table(file=tmp_path / "trail.csv", **KEYS), "no such file.*Did you mean 'trial.csv'"),
        (Table(file=tmp_path, **KEYS), "not a file"),
    ]:
        with pytest.raises(InputError, match=message):
            table.records()


def test_sizes_beyond_the_limits_are_refused(tmp_path, saved):
    with pytest.raises(InputError, match="rows, and the limit is 1,000,000"):
        saved(CSV + "a,b,1,1\n" * MOST_ROWS).records()
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="bytes, and the limit"):
        Table(file=tmp_path / "huge.csv", **KEYS).records()
    book = workbook(tmp_path / "far.xlsx", data=ROWS)
    book["data"]["ZZ1000000"] = "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=r"cells .*, and the limit"):
        Table(file=tmp_path / "far.xlsx", **KEYS).records()


def test_records_reach_a_worker_that_lacks_the_file(saved):
    table = saved(CSV)
    table.records()
    table.file.unlink()
    assert_is_the_trial(pickle.loads(pickle.dumps(table)))


def test_changed_options_are_read_afresh(saved):
    table = saved(CSV)
    table.records()
    assert table.model_copy(update={"arms": ["drug", "placebo"]}).records().arms == ("drug", "placebo")
    table.covariates = ["site"]
    assert list(table.records().covariates) == ["site"]
