"""Turn a failed validation into one plain sentence."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from simtrial.errors import InputError

_PLAINER = {
    "Input should be": "must be",
    "a valid integer": "a whole number",
    "a valid dictionary": "a table",
    "a valid list": "a list in square brackets, as in [10, 20]",
    "a valid number, unable to parse string as a number": "a plain number, as in 0.8 for 80%",
}


@contextmanager
def about(subject: object = "") -> Iterator[None]:
    """Raise any ValueError from the block as an InputError that starts with `subject`."""
    try:
        yield
    except ValueError as error:
        message = _explain(error) if isinstance(error, ValidationError) else str(error)
        raise InputError(f"{subject}: {message}" if subject else message) from None


def _explain(error: ValidationError) -> str:
    first, *others = error.errors()
    # The members of a union add their type's name to the location; a user never wrote it.
    steps = [str(step) for step in first["loc"] if "[" not in str(step) and "constrained-" not in str(step)]
    if others and others[0]["loc"][:-1] == first["loc"][:-1] and steps[-1:] in (["int"], ["float"], ["str"]):
        steps.pop()
    key = ".".join(steps)
    if first["type"] == "missing":
        return f"the key {key} is missing. Add it."
    if first["type"] == "value_error":
        complaint = str(first["ctx"]["error"])
    else:
        complaint = first["msg"]
        for phrase, plainer in _PLAINER.items():
            complaint = complaint.replace(phrase, plainer)
        if first["type"] == "list_type" and isinstance(first["input"], dict):
            return f"{key}: must be a list of tables. Write its heading with double brackets: [[{key}]]"
        complaint = f"{complaint}; it is {repr(first['input'])[:80]}."
    return f"{key}: {complaint}" if key else complaint
