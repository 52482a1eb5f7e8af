"""Find a study's formulas."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator, BaseModel

from simtrial.errors import InputError
from simtrial.parsing.formula import Formula


class _Term(str):
    """Text that is a column's name or a formula. Only the patients can tell which."""

    __slots__ = ()


Term = Annotated[str, AfterValidator(_Term)]


def formulas_in(part: object, key: str = "") -> Iterator[tuple[str, Formula]]:
    """Yield each formula in any part of a study, after its dotted key."""
    match part:
        case Formula():
            yield key, part
        case _Term():
            with suppress(InputError):
                yield key.rpartition(".")[0], Formula(part)
        case BaseModel():
            yield from formulas_in({name: getattr(part, name) for name in type(part).model_fields}, key)
        case Mapping() | list() | tuple():
            for step, item in part.items() if isinstance(part, Mapping) else enumerate(part):
                if key or step not in ("grid", "assumptions"):
                    yield from formulas_in(item, f"{key}.{step}".lstrip("."))
