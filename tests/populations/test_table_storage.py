"""What a format keeps besides plain values: labels, headings, merged cells, hidden parts."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from populations.table import Table
from simtrial.errors import InputError

TRIAL = pd.DataFrame(
    {"arm": ["Placebo", "Drug"] * 12, "age": [50.0, 61, 47] * 8, "score": [0.0, 30, 45, 20, 100, 10] * 4}
)
ROWS = TRIAL.to_numpy().tolist()


def read(path, **keys):
    return Table(file=path, **{"arm": "arm", "outcome": "score", "covariates": "age"} | keys)


def excel(path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path / "trial.xlsx")
    return path / "trial.xlsx"


def text(path, rows):
    pd.DataFrame(rows).to_csv(path / "trial.csv", index=False, header=False)
    return path / "trial.csv"


def open_document(path, rows, below=""):
    """A cell is a value, or a value and its attributes. None is covered by a merged cell."""

    def cell(value, attributes=""):
        if value is None:
            return "<table:covered-table-cell/>"
        if isinstance(value, str):
            attributes += ' office:value-type="string"'
        else:
            attributes = (attributes or 'office:value-type="float"') + f' office:value="{value}"'
        return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"

    cells = ("".join(cell(*c) if isinstance(c, tuple) else cell(c) for c in row) for row in rows)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells) + below
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path / "trial.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path / "trial.ods"


@pytest.mark.parametrize("label", ["None", "NA", "-", "Missing"])
def test_a_label_never_makes_a_stored_number_missing(tmp_path, label):
    pyreadstat.write_sav(
        TRIAL, str(tmp_path / "t"), variable_value_labels={"score": {0: label, 100: "Worst"}}
    )
    assert read(tmp_path / "t").records().outcome.tolist() == TRIAL.score.tolist()


def test_the_files_own_missing_codes_are_named(tmp_path):
    pyreadstat.write_sav(TRIAL, str(tmp_path / "t"), missing_ranges={"score": [100]})
    assert read(tmp_path / "t").records().outcome.max() == 45
    assert any("'100' missing" in fact for fact in read(tmp_path / "t").account().facts)


@pytest.mark.parametrize("encoding", ["latin-1", "ISO_8859_15", "windows-1252", "utf_8", "mac_roman"])
def test_spss_takes_pythons_names_for_encodings(tmp_path, encoding):
    pyreadstat.write_sav(TRIAL.replace("Drug", "Drog##"), str(tmp_path / "t"))
    (tmp_path / "t").write_bytes((tmp_path / "t").read_bytes().replace(b"g##", "gé ".encode(encoding)[:3]))
    assert read(tmp_path / "t", encoding=encoding).records().arms == ("Placebo", "Drogé")


@pytest.mark.parametrize(
    ("arms", "names"),
    [
        (None, ("Placebo", "Active (1)", "Active (2)")),
        ([0, 2], ("Placebo", "Active (2)")),
        (["Placebo", "Active"], ("Placebo", "Active")),
    ],
)
def test_codes_that_share_a_label_are_pooled_only_on_request(tmp_path, arms, names):
    labels = {0: "Placebo", 1: "Active", 2: "Active"}
    frame = TRIAL.assign(arm=[0, 1, 2] * 8, age=np.repeat([0, 1, 2], 8))
    pyreadstat.write_dta(frame, str(tmp_path / "t"), variable_value_labels={"arm": labels, "age": labels})
    records = read(tmp_path / "t", arms=arms).records()
    assert (records.arms, records.covariates.age.nunique()) == (names, 3)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_data_sets_is_refused(tmp_path, version):
    parts = []
    for name in ("ADSL", "ADVERSE1"):
        pyreadstat.write_xport(TRIAL, str(tmp_path / "t"), table_name=name, file_format_version=version)
        parts.append((tmp_path / "t").read_bytes())
    library_header = 240
    (tmp_path / "t").write_bytes(parts[0] + parts[1][library_header:])
    with pytest.raises(InputError, match=r"2 data sets \('ADSL', 'ADVERSE1'\)"):
        read(tmp_path / "t").records()
    (tmp_path / "t").write_bytes(parts[0][:-100])
    assert "cut short" in read(tmp_path / "t").account().warnings[0]


HEADERS = {
    "names above": [["arm", "age", "Pain", ""], ["", "", "Baseline", "Week 12"]],
    "names below": [["", "", "Pain", ""], ["arm", "age", "Baseline", "Week 12"]],
    "written twice": [["arm", "age", "Pain", "Pain"], ["", "years", "Baseline", "Week 12"]],
    "three rows": [["arm", "age", "Knee", ""], ["", "", "Pain", ""], ["", "", "Baseline", "Week 12"]],
}


@pytest.mark.parametrize("save", [excel, text])
@pytest.mark.parametrize("header", HEADERS)
def test_a_heading_over_two_columns_is_refused_with_both(tmp_path, save, header):
    path = save(tmp_path, HEADERS[header] + [[arm, age, 7, score] for arm, age, score in ROWS])
    with pytest.raises(InputError, match=r"Pain Baseline', '.*Pain Week 12'"):
        read(path, outcome="Pain").records()
    for outcome in ("Week 12", "Pain Week 12", "pain / week 12"):
        assert read(path, outcome=outcome).records().outcome.tolist() == TRIAL.score.tolist()


def test_one_merged_name_over_two_columns_is_refused(tmp_path):
    path = excel(tmp_path, [list(TRIAL), *([*row, 7] for row in ROWS)], lambda s: s.merge_cells("C1:D1"))
    with pytest.raises(InputError, match="columns 3 and 4 are both called 'score'"):
        read(path).records()


def test_percent_cells_among_plain_numbers_are_refused(tmp_path):
    def as_percentages(sheet, last):
        for (cell,) in sheet[f"C2:C{last}"]:
            cell.value, cell.number_format = cell.value / 100, "0.0%"

    path = excel(tmp_path, [list(TRIAL), *ROWS], lambda sheet: as_percentages(sheet, 25))
    assert "'score' runs from 0 to 1," in " ".join(read(path).account().facts)
    path = excel(tmp_path, [list(TRIAL), *ROWS], lambda sheet: as_percentages(sheet, 3))
    percent = ["Drug", 50, (0.3, 'office:value-type="percentage"')]
    for mixed in (path, open_document(tmp_path, [list(TRIAL), ROWS[0], percent, *ROWS])):
        with pytest.raises(InputError, match=r"row 3 shows a percentage and stores '0\.3'"):
            read(mixed).records()


@pytest.mark.parametrize("cell", [lambda n: datetime.time(0, n), lambda n: datetime.timedelta(hours=30 + n)])
def test_times_are_called_times(tmp_path, cell):
    path = excel(tmp_path, [list(TRIAL), *([*row[:2], cell(n)] for n, row in enumerate(ROWS))])
    with pytest.raises(InputError, match="is a date or a time"):
        read(path).records()


def test_a_hidden_sheet_is_named(tmp_path):
    def hide(sheet):
        sheet.parent.create_sheet("Data").append(["arm", "age", "final score"])
        sheet.sheet_state = "hidden"

    path = excel(tmp_path, [list(TRIAL), *ROWS], hide)
    assert "'Sheet' is hidden" in read(path).account().warnings[0]
    assert read(path, sheet="Sheet").account().warnings == []


def test_a_row_of_no_height_is_hidden(tmp_path):
    path = excel(
        tmp_path, [list(TRIAL), *ROWS], lambda sheet: setattr(sheet.row_dimensions[3], "height", 0.1)
    )
    assert "(the first is row 3)" in read(path).account().warnings[0]


def test_hidden_rows_are_named_if_they_are_used(tmp_path):
    path = excel(tmp_path, [list(TRIAL), *ROWS], lambda sheet: sheet.row_dimensions.group(2, 2, hidden=True))
    assert "1 hidden or filtered rows (the first is row 2)" in read(path).account().warnings[0]
    assert "hidden" not in " ".join(read(path, rows="score > 0").account().warnings)
    path = open_document(tmp_path, [list(TRIAL), *ROWS])
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(
                name, content.replace(b"<table:table-row>", b'<table:table-row table:visibility="filter">', 3)
            )
    assert "2 hidden or filtered rows" in read(path).account().warnings[0]


def test_an_open_document_cell_merged_downwards_holds_for_each_row(tmp_path):
    sites = [
        cell
        for site in ("North", "South")
        for cell in [(site, 'table:number-rows-spanned="12"'), *[None] * 11]
    ]
    path = open_document(
        tmp_path, [["site", *TRIAL], *([site, *row] for site, row in zip(sites, ROWS, strict=True))]
    )
    assert read(path, covariates="site").records().covariates.site.tolist() == ["North"] * 12 + ["South"] * 12


def test_an_open_document_is_too_large_only_by_its_filled_cells(tmp_path):
    gap = '<table:table-cell table:number-columns-repeated="599"/>'
    empty = f'<table:table-row table:number-rows-repeated="40000">{gap}</table:table-row>'
    assert len(read(open_document(tmp_path, [list(TRIAL), *ROWS], empty)).records().arm) == 24
    stray = '<table:table-cell office:value-type="float" office:value="1"/>'
    far = f"<table:table-row>{gap}{stray}</table:table-row>"
    with pytest.raises(InputError, match="24,015,600 cells"):
        read(open_document(tmp_path, [list(TRIAL), *ROWS], empty + far)).records()


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "Err:502"])
def test_a_spreadsheets_error_in_text_is_missing(tmp_path, error):
    table = read(text(tmp_path, [list(TRIAL), *ROWS, ["Drug", 50, error]]))
    assert table.records().outcome.tolist() == TRIAL.score.tolist()
    assert f"read as missing: {error!r} in 'score'" in " ".join(table.account().facts)


def test_joined_exports_must_keep_their_columns_in_order(tmp_path):
    rows = [[*TRIAL, "weight"], *([*row, 70] for row in ROWS), ["arm", "weight", "score", "age"]]
    with pytest.raises(InputError, match="row 26 repeats the header, but has 'weight' in the column 'age'"):
        read(text(tmp_path, rows)).records()


def test_an_arms_mean_below_the_patients_is_named(tmp_path):
    rows = [["id", *TRIAL], *([n, *row] for n, row in enumerate(ROWS)), ["Mean", "Drug", 52.7, 20]]
    assert "Row 26 (1 like it in all) opens with 'mean'" in read(text(tmp_path, rows)).account().warnings[0]
