"""Say which part of a study an error is about."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from simtrial.errors import InputError
from simtrial.parsing.complaints import complaint_of


@contextmanager
def about(subject: object = "") -> Iterator[None]:
    """Raise any ValueError from the block as an InputError that starts with `subject`."""
    try:
        yield
    except ValueError as error:
        message = complaint_of(error) if isinstance(error, ValidationError) else str(error)
        raise InputError(f"{subject}: {message}" if subject else message) from None
