"""Turn a failed validation into one plain sentence, in the words of a study file rather than of Python."""

from collections.abc import Mapping, Sized
from typing import Any, Self

from pydantic import ValidationError

from simtrial.errors import InputError

_LIST, _TABLE = "a list in square brackets, as in [10, 20]", "a table"
# What a value must be, by the type of pydantic's error or by that type's first word.
_WANTED = {
    "greater_than": "greater than {gt}",
    "greater_than_equal": "greater than or equal to {ge}",
    "less_than": "less than {lt}",
    "less_than_equal": "less than or equal to {le}",
    "finite_number": "a finite number",
    "float_parsing": "a plain number, as in 0.8 for 80%",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string_type": "text in quotes",
    "path": "a file's path in quotes",
    **dict.fromkeys(("list", "tuple", "set"), _LIST),
    **dict.fromkeys(("dict", "mapping", "model"), _TABLE),
}


class InvalidPartError(ValidationError, InputError):
    """A failed validation in our words, which a program may still catch and inspect as pydantic's."""

    @classmethod
    def of(cls, error: ValidationError) -> Self | InputError:
        try:
            return cls.from_exception_data(error.title, error.errors())  # type: ignore[arg-type]
        except (KeyError, TypeError):  # Pydantic cannot rebuild a plug-in's own type of error.
            return InputError(complaint_of(error))

    def __str__(self) -> str:
        return complaint_of(self)


def complaint_of(error: ValidationError) -> str:
    """Return the first fault, after its dotted key."""
    first, *others = error.errors()
    # The members of a union add their type's name to the location; a user never wrote it.
    steps = [str(step) for step in first["loc"] if "[" not in str(step) and "constrained-" not in str(step)]
    is_in_union = bool(others) and others[0]["loc"][: len(first["loc"]) - 1] == first["loc"][:-1]
    if is_in_union and steps[-1:] in (["int"], ["float"], ["str"], ["bool"]):
        steps.pop()
    key = ".".join(steps)
    if first["type"] == "missing":
        return f"the key {key} is missing. Add it."
    if first["type"] == "list_type" and isinstance(first["input"], dict):
        return f"{key}: must be a list of tables. Write its heading with double brackets: [[{key}]]"
    return f"{key}: {_worded(first)}" if key else _worded(first)


def _worded(fault: Mapping[str, Any]) -> str:
    kind, facts, given = fault["type"], fault.get("ctx", {}), fault["input"]
    if kind in ("value_error", "assertion_error"):
        return str(facts["error"])
    if kind.endswith(("too_long", "too_short")):
        return _miscounted(given, facts)
    wanted = _WANTED.get(kind) or _WANTED.get(kind.partition("_")[0])
    demand = f"must be {wanted.format(**facts)}" if wanted else fault["msg"].replace("Input should", "must")
    return f"{demand}; it is {repr(given)[:80]}."


def _miscounted(given: object, limits: Mapping[str, Any]) -> str:
    count = f"{len(given):,}" if isinstance(given, Sized) else limits.get("actual_length") or "more"
    if (most := limits.get("max_length")) is not None:
        things = "characters" if isinstance(given, str) else "entries"
        return f"has {count} {things}, and the limit is {most:,}. Give fewer."
    least = limits["min_length"]
    return "is empty. Fill it in." if least == 1 else f"needs at least {least:,}, and has {count}."
