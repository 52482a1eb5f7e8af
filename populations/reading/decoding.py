"""Turns a text file's bytes into text."""

import codecs
from collections.abc import Sequence

from simtrial.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5")
_OLDER_CODE_PAGES = ("mac_roman", "cp850")
_SAMPLE_BYTES = 100_000


def decode(content: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, str | None]:
    """The text, and the encoding if it had to be guessed."""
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
    return content.decode(guess), guess


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _partly_utf8(content: bytes) -> bool:
    text = content.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return text.count("\ufffd") < beyond_ascii / 4


def _guess(content: bytes, wanted: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    named = {}
    for page in _CODE_PAGES + _OLDER_CODE_PAGES:
        try:
            start = content.decode(page)[:_SAMPLE_BYTES].casefold()
        except UnicodeDecodeError:
            continue
        named[page] = sum(name.casefold() in start for name in wanted)
    pages = [page for page in named if named[page] == max(named.values())]
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    matches = from_bytes(sample, cp_isolation=pages)
    # A few short labels cannot tell code pages apart, so the commonest plausible one wins.
    plausible = {
        page for m in matches if m.chaos <= matches[0].chaos + 0.05 for page in m.could_be_from_charset
    }
    return next((page for page in pages if page in plausible), pages[0])
