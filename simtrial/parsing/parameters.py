"""Give a study's `[parameters]` to its formulas, and find those formulas."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from keyword import iskeyword
from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Discriminator, Tag

from simtrial.errors import InputError
from simtrial.parsing.formula import PARAMETERS, Formula, in_order_of_need

Figure = Annotated[
    Annotated[float, Tag("[number]")] | Annotated[Formula, Tag("[formula]")],
    Discriminator(lambda value: "[formula]" if isinstance(value, str | Formula) else "[number]"),
]
"""A number stays one, and text is a formula."""


class _ColumnOrFormula(str):
    """Text that is a column's name or a formula. Only the patients can tell which."""

    formula: Formula | None = None

    @property
    def parameters(self) -> Mapping[str, Formula]:
        return self.formula.parameters if self.formula else {}


def _as_term(text: str) -> str:
    term = _ColumnOrFormula(text)
    with suppress(InputError):
        term.formula = Formula(text)
    return term


FormulaText = Annotated[str, AfterValidator(_as_term)]


@contextmanager
def in_force(parameters: object) -> Iterator[None]:
    """Within the block, each formula that is made takes these parameters."""
    if not isinstance(parameters, Mapping):
        raise InputError("parameters: must be a table, as in parameters = { benefit = 0.3 }.")
    bound: dict[str, Formula] = {}
    token = PARAMETERS.set(bound)
    try:
        needs = {name: _parameter(name, value).names for name, value in parameters.items()}
        for name in in_order_of_need("parameters", needs):
            bound[name] = _parameter(name, parameters[name])
        yield
    finally:
        PARAMETERS.reset(token)


def _parameter(name: object, value: Any) -> Formula:
    if not (isinstance(name, str) and name.isidentifier()) or iskeyword(name):
        raise InputError(
            f"parameters: a formula could not name {name!r}. Use letters, digits and _, start with a letter, "
            "and avoid words such as `lambda` and `if`."
        )
    try:
        return Formula(float(value) if isinstance(value, Real) and not isinstance(value, int) else value)
    except InputError as error:
        raise InputError(f"parameters.{name}: {error}") from None


def used_in(part: object) -> dict[str, str]:
    """Return the text of each parameter on which any part of a study depends, through others too."""
    used: dict[str, str] = {}
    waiting = [formula for key, formula in formulas_in(part) if not key.startswith("parameters.")]
    while waiting:
        further = {name: each for name, each in waiting.pop().parameters.items() if name not in used}
        used |= {name: each.text for name, each in further.items()}
        waiting += further.values()
    return used


def short_name(key: str) -> str:
    """Return what a table or an axis calls a key of the grid."""
    return key.removeprefix("parameters.")


def formulas_in(part: object, key: str = "") -> Iterator[tuple[str, Formula]]:
    """Yield each formula in any part of a study, after its dotted key."""
    match part:
        case Formula():
            yield key, part
        case _ColumnOrFormula(formula=Formula() as formula):
            yield key.rpartition(".")[0], formula
        case BaseModel():
            yield from formulas_in(
                {f.alias or name: getattr(part, name) for name, f in type(part).model_fields.items()}, key
            )
        case Mapping() | list() | tuple():
            for step, item in part.items() if isinstance(part, Mapping) else enumerate(part):
                if key or step not in ("grid", "assumptions"):
                    yield from formulas_in(item, f"{key}.{step}".lstrip("."))
