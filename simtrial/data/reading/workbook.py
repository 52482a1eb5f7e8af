"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Sequence
from typing import Any

from simtrial.data.reading import cells, layout
from simtrial.data.reading.extract import (
    EITHER_MARK,
    ROWS_SAMPLED,
    Extract,
    Notes,
    count_named,
    locate_columns,
)
from simtrial.data.reading.header import HEADER_WITHIN, find_header, header_score
from simtrial.data.reading.markup import Markup, read_markup
from simtrial.errors import InputError, suggest


def read_workbook(content: bytes, wanted: Sequence[str], sheet: str | int | None, notes: Notes) -> Extract:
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

    page, markup = book.get_sheet_by_name(chosen), markups.get(chosen, Markup())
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
