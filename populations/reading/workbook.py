"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence

from populations.reading import cells, layout
from populations.reading.extract import EITHER_MARK, ROWS_SAMPLED, Extract, Notes, count_named
from populations.reading.limits import MOST_BYTES, MOST_SHEET_CELLS, check_size
from simtrial.errors import InputError, suggest


def read_workbook(content: bytes, wanted: Sequence[str], sheet: str | int | None, notes: Notes) -> Extract:
    from python_calamine import CalamineWorkbook

    _check_unpacked_size(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for name in book.sheet_names if sheet is None else [_named(sheet, book.sheet_names)]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=layout.HEADER_WITHIN)
        sheets[name] = layout.find_header(list(enumerate(rows, 1)), wanted)
    complete = [name for name, header in sheets.items() if count_named(header[1], wanted) == len(wanted)]
    if len(complete) > 1:
        raise InputError(f"the sheets {cells.listing(complete)} all have these columns. Set `sheet` to one.")
    chosen = max(sheets, key=lambda name: layout.header_score(sheets[name][1], wanted))
    notes.facts.append(f"The table is on the sheet {chosen!r}.")
    header = sheets[chosen]
    page = book.get_sheet_by_name(chosen)
    rows = page.to_python(skip_empty_area=False)
    # A cell merged downwards, such as one arm's name beside all its patients, holds for each of its rows.
    for (top, left), (bottom, _) in page.merged_cell_ranges or []:
        if top >= header[0]:
            for row in rows[top + 1 : bottom + 1]:
                row[left : left + 1] = rows[top][left : left + 1]
    table = layout.read_body(header, enumerate(rows[header[0] :], header[0] + 1), wanted, notes)
    return Extract(table=table, usual_marks=EITHER_MARK, sample=rows[:ROWS_SAMPLED])


def _named(sheet: str | int, names: list[str]) -> str:
    for name in names:
        if cells.key(name) == cells.key(sheet):
            return name
    raise InputError(f"`sheet` is {sheet!r}, but no sheet has that name. {suggest(sheet, names)}")


def _check_unpacked_size(content: bytes) -> None:
    """A small file can unpack to a huge one, and one far-off cell makes the reader fill all between."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if not any(part.filename.startswith(("xl/", "content.xml")) for part in parts):
            raise InputError("it is a zip archive, and no workbook. Unpack it, and name the table's file.")
        check_size(sum(part.file_size for part in parts), MOST_BYTES, "bytes when unpacked")
        for part in parts:
            if part.filename.startswith("xl/worksheets/"):
                height = width = 0
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(part)):
                    column = sum((letter - 64) * 26**power for power, letter in enumerate(cell[1][::-1]))
                    height, width = max(height, int(cell[2])), max(width, column)
                check_size(height * width, MOST_SHEET_CELLS, "cells up to a sheet's last row and column")
