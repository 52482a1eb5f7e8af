"""Turns a text file's bytes into text."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import Notes
from simtrial.errors import InputError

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


@dataclass(frozen=True)
class Guess:
    pages: list[str]
    """The code pages that fit, the likeliest first."""
    credible: bool

    def disclose(self, table: pd.DataFrame, notes: Notes) -> None:
        """A guess matters only if the cells that the study uses depend on it."""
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


def decode(content: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, Guess | None]:
    """The text, and the guess if its encoding needed one."""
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


def _guess(content: bytes, wanted: Sequence[str]) -> Guess:
    """A few short labels cannot tell code pages apart. Column names can, and Western text is plain to see."""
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
        return Guess([_WESTERN], credible=True)
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=pages) if match.encoding in pages]
    return Guess(list(dict.fromkeys(ranked + pages)), credible=len(pages) < len(named))
