"""Read CSV and other delimited text, finding its encoding and its separator."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import pandas as pd

from simtrial.data.reading import cells, layout
from simtrial.data.reading.cells import Mark
from simtrial.data.reading.extract import (
    EITHER_MARK,
    MOST_ROWS,
    ROWS_SAMPLED,
    Extract,
    ReadingNotes,
    check_size,
    locate_columns,
)
from simtrial.data.reading.layout import HEADER_WITHIN, Row, filled, find_header, header_score
from simtrial.errors import InputError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_OPENING_CHARACTERS = 1_000_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_FILLED_LINE = re.compile(r'^[,;\t| "]*[^,;\t| "\n]', re.MULTILINE)

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_CODE_PAGES = (_WESTERN, "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5", "mac_roman")
_SAMPLE_BYTES = 100_000


def read_delimited(
    content: bytes,
    wanted: Sequence[str],
    encoding: str | None,
    notes: ReadingNotes,
    header_only: bool = False,
) -> Extract:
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
    if header_only:
        return Extract(table=pd.DataFrame(), others=pd.DataFrame(), header=header[1])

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
    return Extract(
        table=table, others=others, header=header[1], usual_marks=usual, sample=[row for _, row in sample]
    )


def _reader_lines(text: str, separator: str) -> Iterator[str]:
    lines = (line[0] for line in _LINE.finditer(text))
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if separator == " " else lines


def _find_separator(opening: str, wanted: Sequence[str]) -> tuple[str, Row]:
    """Return the separator under which some row names the wanted columns, and that row."""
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
    """Yield the rows below the header, each numbered by the line on which it starts."""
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
    """Recognize R's write.table, which quotes the header and gives the row names no heading."""
    firsts = [row[0] for _, row in sample if row]
    line = next(islice(_reader_lines(text, separator), header[0] - 1, None))
    unique = len(set(firsts)) == len(firsts)
    return unique and line.startswith('"') and f'\n"{firsts[0]}"{separator}' in text


def _aligned(
    rows: Iterator[Row], names: Sequence[object], width: int, separator: str, notes: ReadingNotes
) -> Iterator[Row]:
    """Yield the rows, refusing any whose cells may have slipped into the wrong columns."""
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


@dataclass(frozen=True)
class EncodingGuess:
    pages: list[str]
    """These code pages fit the file, the likeliest first."""
    credible: bool

    def disclose(self, table: pd.DataFrame, notes: ReadingNotes) -> None:
        """Warn of the guess, or refuse it, if the cells that the study uses depend on it."""
        for name in table:
            affected = table[name][[not str(cell).isascii() for cell in table[name]]]
            if affected.empty:
                continue
            if not self.credible:
                raise InputError(
                    f"row {affected.index[0]}, column {name!r} is not UTF-8 text. Save the file as UTF-8, or "
                    f"set `encoding` to its code page, perhaps one of {cells.listing(self.pages)}."
                )
            notes.warnings.append(
                f"The file is not UTF-8, and was read as {self.pages[0]}. If {cells.show(affected.iloc[0])} "
                f"(row {affected.index[0]}) is misspelled, set `encoding`."
            )
            return


def decode(content: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, EncodingGuess | None]:
    """Return the text, and the guess if its encoding needed one."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(content[:_SAMPLE_BYTES])
    try:
        return content.decode(stated or "utf-8").lstrip("\ufeff"), None
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        # Accents that are valid UTF-8 would be garbled by any code page.
        if stated or _partly_utf8(content):
            raise InputError(
                f"row {row} is not {stated or 'utf-8'} text. Save the file as UTF-8, or set `encoding`."
            ) from None
    guess = _guess(content, wanted)
    return content.decode(guess.pages[0]), guess


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _partly_utf8(content: bytes) -> bool:
    text = content.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return text.count("\ufffd") < beyond_ascii / 4


def _guess(content: bytes, wanted: Sequence[str]) -> EncodingGuess:
    """Guess the code page from the column names and the pattern of accents. Short labels tell too little."""
    from charset_normalizer import from_bytes

    named = {}
    for page in _CODE_PAGES:
        try:
            start = content.decode(page)[:_SAMPLE_BYTES].casefold()
        except UnicodeDecodeError:
            continue
        named[page] = sum(name.casefold() in start for name in wanted)
    pages = [page for page in named if named[page] == max(named.values())]
    sample = b" ".join(line for line in content.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    # Accents come singly among plain letters; other scripts come in runs.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if _WESTERN in pages and sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)) / 4:
        return EncodingGuess([_WESTERN], credible=True)
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=pages) if match.encoding in pages]
    return EncodingGuess(list(dict.fromkeys(ranked + pages)), credible=len(pages) < len(named))
