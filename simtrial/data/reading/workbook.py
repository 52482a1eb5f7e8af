"""Read Excel and OpenDocument workbooks, with their hidden rows, percentages and merged cells."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import iterparse

from simtrial.data.reading import cells, layout
from simtrial.data.reading.extract import (
    EITHER_MARK,
    MOST_BYTES,
    MOST_SHEET_CELLS,
    ROWS_SAMPLED,
    Extract,
    ReadingNotes,
    check_size,
    count_named,
    locate_columns,
)
from simtrial.data.reading.layout import HEADER_WITHIN, find_header, header_score
from simtrial.errors import InputError, suggest

_BUILT_IN_PERCENT = ("9", "10")
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")


@dataclass
class SheetMarkup:
    """A sheet's markup is what it says of its cells besides their values. Rows and columns count from 0."""

    hidden_rows: list[range] = field(default_factory=list)
    percentages: list[tuple[range, range]] = field(default_factory=list)
    """These blocks of rows and columns are shown as percentages."""
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)
    """Each merged block is given by its first and last cell."""
    height: int = 0
    width: int = 0

    def add_cells(self, rows: range, columns: range, is_percentage: bool) -> None:
        """Record filled cells, refusing a far-off one, up to which the workbook reader would fill all."""
        self.height, self.width = max(self.height, rows.stop), max(self.width, columns.stop)
        check_size(self.height * self.width, MOST_SHEET_CELLS, "cells up to a sheet's last row and column")
        if is_percentage:
            self.percentages.append((rows, columns))


def read_markup(content: bytes) -> dict[str, SheetMarkup]:
    """Return each sheet's markup by its name. The binary formats, .xls and .xlsb, give none."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
        if not any(part.startswith(("xl/", "content.xml")) for part in parts):
            raise InputError("it is a zip archive, and no workbook. Unpack it, and name the table's file.")
        check_size(sum(part.file_size for part in archive.infolist()), MOST_BYTES, "bytes when unpacked")
        if "content.xml" in parts:
            return _open_document(archive)
        return _excel(archive) if "xl/workbook.xml" in parts else {}


def _elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each XML element's tag and attributes as it opens, without their namespaces."""
    if part not in archive.namelist():
        return
    with archive.open(part) as file:
        for event, element in iterparse(file, ("start", "end")):
            if event == "end":
                element.clear()
            else:
                attributes = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
                yield element.tag.rpartition("}")[2], attributes


def _open_document(archive: zipfile.ZipFile) -> dict[str, SheetMarkup]:
    sheets = {}
    sheet, rows, columns = SheetMarkup(), range(0), range(0)
    for tag, said in _elements(archive, "content.xml"):
        if tag == "table":
            sheet, rows = SheetMarkup(), range(0)
            sheets[said.get("name", "")] = sheet
        elif tag == "table-row":
            rows, columns = range(rows.stop, rows.stop + int(said.get("number-rows-repeated", 1))), range(0)
            if said.get("visibility", "visible") != "visible":
                sheet.hidden_rows.append(rows)
        elif tag in ("table-cell", "covered-table-cell"):
            columns = range(columns.stop, columns.stop + int(said.get("number-columns-repeated", 1)))
            if "value-type" in said or "formula" in said:
                sheet.add_cells(rows, columns, said.get("value-type") == "percentage")
            down, across = (int(said.get(f"number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
            if down or across:
                sheet.merged.append(((rows[0], columns[0]), (rows[0] + down, columns[0] + across)))
    return sheets


def _excel(archive: zipfile.ZipFile) -> dict[str, SheetMarkup]:
    parts = {
        said["Id"]: "xl/" + said["Target"].lstrip("/").removeprefix("xl/")
        for tag, said in _elements(archive, "xl/_rels/workbook.xml.rels")
        if tag == "Relationship"
    }
    percent_styles = _percent_styles(archive)
    return {
        said["name"]: _excel_sheet(archive, parts.get(said.get("id", ""), ""), percent_styles)
        for tag, said in _elements(archive, "xl/workbook.xml")
        if tag == "sheet"
    }


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    formats, styles = set(_BUILT_IN_PERCENT), list[str]()
    for tag, said in _elements(archive, "xl/styles.xml"):
        # A % in quotes or after a backslash is only shown, and does not scale the number.
        if tag == "numFmt" and "%" in re.sub(r'"[^"]*"|\\.', "", said.get("formatCode", "")):
            formats.add(said["numFmtId"])
        elif tag == "cellXfs":
            styles = []
        elif tag == "xf":
            styles.append(said.get("numFmtId", "0"))
    return {str(place) for place, style in enumerate(styles) if style in formats}


def _excel_sheet(archive: zipfile.ZipFile, part: str, percent_styles: set[str]) -> SheetMarkup:
    sheet, row, column, style = SheetMarkup(), 0, 0, "0"
    for tag, said in _elements(archive, part):
        if tag == "row":
            row, column = int(said.get("r", row + 1)), 0
            if said.get("hidden") in ("1", "true") or float(said.get("ht", 1)) < 1:
                sheet.hidden_rows.append(range(row - 1, row))
        elif tag == "c":
            column, style = column + 1, said.get("s", "0")
            if address := _ADDRESS.fullmatch(said.get("r", "")):
                row = int(address[2])
                column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(address[1][::-1]))
        elif tag in ("v", "is"):
            sheet.add_cells(range(row - 1, row), range(column - 1, column), style in percent_styles)
    return sheet


def read_workbook(
    content: bytes, wanted: Sequence[str], sheet: str | int | None, notes: ReadingNotes
) -> Extract:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    markups = read_markup(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    headers = {}
    for name in book.sheet_names if sheet is None else [_named(sheet, book.sheet_names)]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=HEADER_WITHIN)
        headers[name] = find_header(list(enumerate(rows, 1)), wanted)
    complete = [name for name, header in headers.items() if count_named(header[1], wanted) == len(wanted)]
    if len(complete) > 1:
        raise InputError(f"the sheets {cells.listing(complete)} all have these columns. Set `sheet` to one.")
    chosen = max(headers, key=lambda name: header_score(headers[name][1], wanted))
    notes.facts.append(f"The table is on the sheet {chosen!r}.")
    visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    if sheet is None and chosen not in visible:
        notes.warnings.append(
            f"The sheet {chosen!r} is hidden, but was read because it alone has these columns. Check their "
            f"names on {cells.listing(visible)}, or set `sheet` if the hidden one is meant."
        )

    page, markup = book.get_sheet_by_name(chosen), markups.get(chosen, SheetMarkup())
    rows = page.to_python(skip_empty_area=False)
    above, names = headers[chosen][0], list(headers[chosen][1])
    for first, last in page.merged_cell_ranges or markup.merged:
        _unmerge(first, last, rows, above, names)
    table, others = layout.read_body((above, names), enumerate(rows[above:], above + 1), wanted, notes)
    hidden = {
        row + 1 for block in markup.hidden_rows if block.start < len(rows) for row in block[: len(rows)]
    }
    percentages = {
        name: {row + 1 for block, columns in markup.percentages if place in columns for row in block}
        for name, place in locate_columns(names, wanted).items()
    }
    return Extract(
        table=table,
        others=others,
        header=names,
        percentages=percentages,
        hidden_rows=hidden,
        usual_marks=EITHER_MARK,
        sample=rows[:ROWS_SAMPLED],
    )


def _unmerge(
    first: tuple[int, int], last: tuple[int, int], rows: list[list[Any]], above: int, names: list[object]
) -> None:
    (top, left), (bottom, right) = first, last
    if top >= above:
        # A cell merged downwards, such as one arm's name beside all its patients, holds for each of its rows.
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    elif bottom == above - 1:
        # One name over two columns of values is the name of both.
        for place in range(left + 1, min(right + 1, len(names))):
            if any(row[place] != "" for row in rows[above:]):
                names[place] = names[left]


def _named(sheet: str | int, names: list[str]) -> str:
    for name in names:
        if cells.key(name) == cells.key(sheet):
            return name
    raise InputError(f"`sheet` is {sheet!r}, but no sheet has that name. {suggest(sheet, names)}")
