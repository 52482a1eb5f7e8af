"""What an .xlsx or .ods file says of its cells besides their values, which the workbook reader omits."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import iterparse

from simtrial.data.reading.limits import MOST_BYTES, MOST_SHEET_CELLS, check_size
from simtrial.errors import InputError

_BUILT_IN_PERCENT = ("9", "10")
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")


@dataclass
class Markup:
    """Of one sheet. Rows and columns count from 0."""

    hidden_rows: list[range] = field(default_factory=list)
    percentages: list[tuple[range, range]] = field(default_factory=list)
    """Blocks of rows and columns."""
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)
    """The first and last cell of each block."""
    height: int = 0
    width: int = 0

    def add_cells(self, rows: range, columns: range, is_percentage: bool) -> None:
        """One far-off cell makes the workbook reader fill all between, so it is refused beforehand."""
        self.height, self.width = max(self.height, rows.stop), max(self.width, columns.stop)
        check_size(self.height * self.width, MOST_SHEET_CELLS, "cells up to a sheet's last row and column")
        if is_percentage:
            self.percentages.append((rows, columns))


def read_markup(content: bytes) -> dict[str, Markup]:
    """By the sheet's name. The binary formats, .xls and .xlsb, give none."""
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
    """Each element's tag and attributes as it opens, without their namespaces."""
    if part not in archive.namelist():
        return
    with archive.open(part) as file:
        for event, element in iterparse(file, ("start", "end")):
            if event == "end":
                element.clear()
            else:
                attributes = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
                yield element.tag.rpartition("}")[2], attributes


def _open_document(archive: zipfile.ZipFile) -> dict[str, Markup]:
    sheets = {}
    sheet, rows, columns = Markup(), range(0), range(0)
    for tag, said in _elements(archive, "content.xml"):
        if tag == "table":
            sheet, rows = Markup(), range(0)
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


def _excel(archive: zipfile.ZipFile) -> dict[str, Markup]:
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


def _excel_sheet(archive: zipfile.ZipFile, part: str, percent_styles: set[str]) -> Markup:
    sheet, row, column, style = Markup(), 0, 0, "0"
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
