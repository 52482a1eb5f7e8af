"""CSV and other delimited text."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from simtrial.data.reading import cells, layout
from simtrial.data.reading.cells import Mark
from simtrial.data.reading.decoding import decode
from simtrial.data.reading.extract import EITHER_MARK, ROWS_SAMPLED, Extract, Notes, locate_columns
from simtrial.data.reading.header import HEADER_WITHIN, Row, filled, find_header, header_score
from simtrial.data.reading.limits import MOST_ROWS, check_size
from simtrial.errors import InputError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_OPENING_CHARACTERS = 1_000_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_FILLED_LINE = re.compile(r'^[,;\t| "]*[^,;\t| "\n]', re.MULTILINE)


def read_delimited(content: bytes, wanted: Sequence[str], encoding: str | None, notes: Notes) -> Extract:
    text, guess = decode(content, encoding, wanted)
    if len(re.findall(r"[\x01-\x08]", text[:1000])) > 2 or not text.strip("\x00"):
        raise InputError("it is not text, nor in a format that its name or contents show. Save it as CSV.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\x00", "").rstrip("\x1a")
    if text.count("\n") > MOST_ROWS:
        check_size(sum(1 for _ in _FILLED_LINE.finditer(text)) - 1, MOST_ROWS, "rows")
    separator, header = _find_separator(text[:_OPENING_CHARACTERS], wanted)
    locate_columns(header[1], wanted)
    notes.facts.append(f"The file is text, separated by {_SEPARATORS[separator]}.")

    rows = _split(text, separator, header)
    sample = list(islice(rows, ROWS_SAMPLED))
    widths = [len(row) for _, row in sample if filled(row) > 1]
    width = max(dict.fromkeys(widths), key=widths.count, default=len(header[1]))
    if width == len(header[1]) + 1 and _has_row_names(text, separator, header, sample):
        header = header[0], ["", *header[1]]
    aligned = _aligned(chain(sample, rows), header[1], width, separator, notes)
    table, others = layout.read_body(header, aligned, wanted, notes)

    if guess:
        guess.disclose(table, notes)
    usual: frozenset[Mark] = EITHER_MARK if separator == ";" else frozenset({"."})
    return Extract(table=table, others=others, usual_marks=usual, sample=[row for _, row in sample])


def _reader_lines(text: str, separator: str) -> Iterator[str]:
    lines = (line[0] for line in _LINE.finditer(text))
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if separator == " " else lines


def _find_separator(opening: str, wanted: Sequence[str]) -> tuple[str, Row]:
    """The separator under which some row names the wanted columns, and that row."""
    headers = {}
    for separator in _SEPARATORS:
        reader = csv.reader(_reader_lines(opening, separator), delimiter=separator, skipinitialspace=True)
        rows: list[Row] = []
        # A wrong separator or an open quote may stop the reader. If that matters, `_split` names the row.
        with suppress(csv.Error):
            rows.extend((reader.line_num, row) for row in islice(reader, HEADER_WITHIN))
        headers[separator] = find_header(rows, wanted)

    def score(separator: str) -> tuple[int, bool, int]:
        named, width = header_score(headers[separator][1], wanted)
        return named, separator != " " and width > 1, width

    best = max(headers, key=score)
    return best, headers[best]


def _split(text: str, separator: str, header: Row) -> Iterator[Row]:
    """The rows below the header, each numbered by the line on which it starts."""
    above, width = header[0], len(header[1])
    lines = islice(_reader_lines(text, separator), above, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = above + 1
    try:
        for row in reader:
            # A quote left open swallows whole patients, up to the next quote.
            spanned = separator.join(row).split("\n") if above + reader.line_num > number else []
            if sum(line.count(separator) >= width - 1 for line in spanned) > 1:
                raise csv.Error
            if any(row):
                yield number, row
            number = above + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'row {number} opens a quote (") that it does not close, or holds a very long cell. Mend it.'
        ) from None


def _has_row_names(text: str, separator: str, header: Row, sample: list[Row]) -> bool:
    """R's write.table quotes its column names, and gives none to the row names that it puts first."""
    firsts = [row[0] for _, row in sample if row]
    line = next(islice(_reader_lines(text, separator), header[0] - 1, None))
    unique = len(set(firsts)) == len(firsts)
    return unique and line.startswith('"') and f'\n"{firsts[0]}"{separator}' in text


def _aligned(
    rows: Iterator[Row], names: Sequence[object], width: int, separator: str, notes: Notes
) -> Iterator[Row]:
    """Refuses a row whose cells may have slipped into the wrong columns."""
    named = max(place for place, name in enumerate(names, 1) if cells.tidy(name) != "")
    for number, row in rows:
        if len(row) == width >= named and not filled(row[len(names) :]):
            yield number, row
        elif not filled(row):
            continue
        elif filled(row[1:]) == 0 or str(row[0]).startswith("#"):
            notes.leave_out("a note", [number])
        else:
            expected = len(names) if len(row) != len(names) else width
            raise InputError(
                f"row {number} has {len(row)} cells where {expected} are expected. Give every row a cell for "
                f"each column (NA if it is missing), and put quotes round cells that hold "
                f"{_SEPARATORS[separator]}."
            )
