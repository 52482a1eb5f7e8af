"""Find and read study files, and explain invalid TOML in terms of what its writer did."""

import codecs
import json
import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from simtrial.errors import BACKSLASH_CURE, InputError, suggest

BUNDLED = Path(__file__).parents[1] / "studies"
MOST_BYTES = 1_000_000
# Quoted text, or else an item of a list or a value in a table.
_ITEM = re.compile(
    r"""  "[^"]*" | '[^']*'
        | (?<=[\[,=]) \s* (?P<bare> [^\s\[\]{}(),="'] (?: [^\[\]{}(),="'] | \([^()]*\) )* ) (?=[,\]}])""",
    re.VERBOSE,
)

_PLACE = re.compile(r"at line (\d+), column (\d+)")
_TEXT_OR_COMMENT = re.compile(r'"[^"]*"|\'[^\']*\'|#.*')
_CURLY_QUOTES = "“”„‘’‚«»″′"

# What stands outside quotes and comments, with the cause and the cure. The first to match is taken.
_SLIPS = (
    (r"^\s*(```|~~~)", "is a Markdown fence. Delete it, and the one that pairs with it."),
    (r"(^|\s)//|^\s*[;%*]", "has a comment in another language's form. Start it with #."),
    (r"^\{\\rtf", "starts a rich text document. Save the file as plain text."),
    (f"[{_CURLY_QUOTES}]", 'has curly quotes, as a word processor makes them. Type straight ones: ".'),
    (r"=\s*-?\d+,\d+\s*$", "has a comma in a number. Write a decimal point, and nothing between thousands."),
    (r"=\s*-?\.\d", "has a number that starts with its point. Put a 0 before it."),
    (r"=\s*[\d.]+\s*%\s*$", "has a percentage. Write a share, as in 0.12 for 12%."),
    (r"=\s*(True|TRUE|False|FALSE)\b", "has a capital in true or false. Write it in lower case."),
    (r"^\s*[\w.-]+\s*(:|<-)", "has no = after its key. Write key = value."),
    (r"=\s*$", "has a key with no value. Give one, or delete the line."),
)


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def find_study(name: str | Path) -> Path:
    """Return the path of a user's file, or else of the bundled study of that name."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if str(name) in bundled():
        return bundled()[str(name)]
    known = [*bundled(), *(str(neighbour) for neighbour in path.parent.glob("*.toml"))]
    raise InputError(f"there is no study file or bundled study {str(name)!r}. {suggest(name, known)}")


def read_study(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None
    if len(content) > MOST_BYTES:
        raise InputError("is too large for a study. Data belong in a file that [population] names.")
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as plain text in UTF-8.") from None
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(_explain_syntax_error(text, error)) from None


def read_value(text: str) -> Any:
    """Read a value from the command line as TOML if it parses as that, or else as plain text.

    A shell takes the quotes out of `["a", "b"]`, so text in a list or a table needs none.
    """

    def quoted(item: re.Match[str]) -> str:
        is_text = item["bare"] and isinstance(read_value(item["bare"]), str)
        return json.dumps(item["bare"].strip(), ensure_ascii=False) if is_text else item[0]

    for spelling in (text, _ITEM.sub(quoted, text)) if text.startswith(("[", "{")) else (text,):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text


def _explain_syntax_error(text: str, error: Exception) -> str:
    lines = text.rstrip("\n").split("\n")
    place = _PLACE.search(str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    cause = _cause(lines[number - 1], str(error))
    return f"line {number} {cause}" if cause else f"is not valid TOML: {error}. {_cure(str(error))}"


def _cause(line: str, complaint: str) -> str | None:
    bare = _TEXT_OR_COMMENT.sub(lambda found: "" if found[0].startswith("#") else '""', line)
    for pattern, cause in _SLIPS:
        if re.search(pattern, bare):
            return cause
    for character in bare:
        if not character.isascii() and not character.isalnum():
            name = unicodedata.name(character, "strange character").lower()
            return f"has a {name} (U+{ord(character):04X}), as pasted text may. Type that part anew."
    if re.search(r'"[^"]*\\', line) and re.search("escape|hex|string|character", complaint, re.IGNORECASE):
        return f"has a backslash. {BACKSLASH_CURE}"
    return None


def _cure(complaint: str) -> str:
    if re.search("overwrite|twice|redefine|duplicate|mutate", complaint, re.IGNORECASE):
        return "A key or a table is given twice. Remove one."
    if re.search("key|unclosed", complaint, re.IGNORECASE):
        return (
            "Write key = value on each line, close each bracket, and quote a key with a space or an accent."
        )
    return 'Text needs a straight quote at each end, as in "4 weeks".'
