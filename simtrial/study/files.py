"""Finding and reading study files."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from simtrial.errors import InputError, suggest

BUNDLED = Path(__file__).parents[1] / "studies"
MOST_BYTES = 1_000_000


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def find_study(name: str | Path) -> Path:
    """A user's file, or else the bundled study of that name."""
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
        return tomllib.loads("\n".join(content.decode(encoding).replace("\r\n", "\n").split("\r")))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Text needs straight quotes, and a number a decimal point."
        ) from None


def read_value(text: str) -> Any:
    """A value from the command line: TOML if it parses as that, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
