"""CSV and other delimited text."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from populations.reading import cells, layout
from populations.reading.cells import Mark
from populations.reading.decoding import decode
from populations.reading.extract import Extract, Notes, locate_columns
from populations.reading.layout import Row
from populations.reading.limits import MOST_ROWS, check_size
from simtrial.errors import InputError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_OPENING_CHARACTERS = 1_000_000
_ROWS_SAMPLED = 1000


def read_delimited(content: bytes, wanted: Sequence[str], encoding: str | None, notes: Notes) -> Extract:
    text, guessed = decode(content, encoding, wanted)
    if re.search(r"[\x00-\x08]", text[:1000].rstrip("\x00")):
        raise InputError("it is not text, nor in a format that its name or contents show. Save it as CSV.")
    text = re.sub(r"\r*\n|\r", "\n", text).rstrip("\x00\x1a")
    check_size(text.count("\n") - text.count("\n\n") - layout.HEADER_WITHIN, MOST_ROWS, "rows or more")
    separator, header = _find_separator(text[:_OPENING_CHARACTERS], wanted)
    locate_columns(header[1], wanted)
    notes.facts.append(f"The file is text, separated by {_SEPARATORS[separator]}.")

    rows = _split(text, separator, after=header[0])
    sample = list(islice(rows, _ROWS_SAMPLED))
    widths = [len(row) for _, row in sample if layout.filled(row) > 1]
    width = max(dict.fromkeys(widths), key=widths.count, default=len(header[1]))
    if width == len(header[1]) + 1 and _has_row_names(text, separator, header, sample):
        header = header[0], ["", *header[1]]
    aligned = _aligned(chain(sample, rows), header[1], width, separator, notes)
    table = layout.read_body(header, aligned, wanted, notes)

    if guessed and not all(str(cell).isascii() for cell in table.to_numpy().ravel()):
        notes.warnings.append(
            f"The file is not UTF-8, and was read as {guessed}. If its labels look wrong, set `encoding`."
        )
    fits = (cells.marks_that_fit(cells.tidy(cell)) for _, row in sample for cell in row[:100])
    seen = frozenset(marks[0] for marks in fits if len(marks) == 1)
    usual: frozenset[Mark] = frozenset({".", ","} if separator == ";" else {"."})
    return Extract(table=table, marks=seen or usual, marks_seen=bool(seen))


def _reader_lines(text: str, separator: str) -> Iterator[str]:
    lines = io.StringIO(text)
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if separator == " " else lines


def _find_separator(opening: str, wanted: Sequence[str]) -> tuple[str, Row]:
    """The separator under which some row names the wanted columns, and that row."""
    headers = {}
    for separator in _SEPARATORS:
        reader = csv.reader(_reader_lines(opening, separator), delimiter=separator, skipinitialspace=True)
        rows: list[Row] = []
        try:
            rows.extend((reader.line_num, row) for row in islice(reader, layout.HEADER_WITHIN))
        except csv.Error:
            pass  # With the wrong separator, or a quote left open: `_split` names the row.
        headers[separator] = layout.find_header(rows, wanted)

    def score(separator: str) -> tuple[int, bool, int]:
        named, width = layout.header_score(headers[separator][1], wanted)
        return named, separator != " " and width > 1, width

    best = max(headers, key=score)
    return best, headers[best]


def _split(text: str, separator: str, after: int) -> Iterator[Row]:
    lines = islice(_reader_lines(text, separator), after, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = after + 1
    try:
        for row in reader:
            # A quote left open swallows the patients below it, up to the next quote.
            if after + reader.line_num > number and any(
                line.count(separator) >= max(len(row) - 1, 2) for cell in row for line in cell.split("\n")[1:]
            ):
                raise csv.Error
            yield number, row
            number = after + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'row {number} opens a quote (") that it does not close, or holds a very long cell. Mend that row.'
        ) from None


def _has_row_names(text: str, separator: str, header: Row, sample: list[Row]) -> bool:
    """R's write.table quotes its column names, and gives none to the row names that it puts first."""
    firsts = [row[0] for _, row in sample if row]
    line = next(islice(io.StringIO(text), header[0] - 1, None))
    unique = len(set(firsts)) == len(firsts)
    return unique and line.startswith('"') and f'\n"{firsts[0]}"{separator}' in text


def _aligned(
    rows: Iterator[Row], names: Sequence[object], width: int, separator: str, notes: Notes
) -> Iterator[Row]:
    """Refuses a row whose cells may have slipped into the wrong columns."""
    named = max(place for place, name in enumerate(names, 1) if cells.tidy(name) != "")
    for number, row in rows:
        if len(row) == width >= named and not layout.filled(row[len(names) :]):
            yield number, row
        elif not layout.filled(row):
            continue
        elif len(row) == 1 or str(row[0]).startswith("#"):
            notes.leave_out("a note", [number])
        else:
            expected = len(names) if len(row) != len(names) else width
            raise InputError(
                f"row {number} has {len(row)} cells where {expected} are expected. Give every row a cell for "
                f"each column (NA if it is missing), and put quotes round cells that hold "
                f"{_SEPARATORS[separator]}."
            )
