"""Validate the tables of a study as options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    field_validator,
    model_validator,
)

from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.parsing.complaints import InvalidPartError

StudyPath = Annotated[Path, AfterValidator(kinds.locate)]
"""An option that names a file, relative to the study file."""


class Inherited:
    """Marks an option that follows another part of the study unless it is set, and so is stored only then."""


class Options(BaseModel):
    """A table of a study. Annotated attributes are its keys, and their docstrings are its help."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        arbitrary_types_allowed=True,
        validate_default=True,
        validate_by_name=True,
        protected_namespaces=(),
        defer_build=True,
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InvalidPartError.of(error) from None

    # Without this mark, pydantic would build every nested table through `__init__`, and validate it twice.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="wrap")
    @classmethod
    def _validate(cls, value: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        chosen, options = cls._choose(value)
        if chosen is not cls:
            return chosen.model_validate(options)
        if isinstance(options, Mapping):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in options:
                if key not in keys and key not in cls.model_fields:
                    raise InputError(f"unknown key {key!r}. {suggest(key, keys)}")
            options = {key: cls._with_default_kind(key, given) for key, given in options.items()}
        return handler(options)

    @classmethod
    def _with_default_kind(cls, key: str, given: Any) -> Any:
        """Add a key's default kind to options that name none."""
        field = cls.model_fields.get(key)
        if field and isinstance(field.default, str) and isinstance(given, Mapping):
            takes_kinds = isinstance(field.annotation, type) and issubclass(field.annotation, Options)
            return {"kind": field.default, **given} if takes_kinds else given
        return given

    @classmethod
    def _choose(cls, value: Any) -> tuple[type[Self], Any]:
        """Return the class that `value` asks for, and its options."""
        return cls, value

    @field_validator("*", mode="wrap")
    @classmethod
    def _keep_flags_apart(cls, value: Any, handler: Any) -> Any:
        validated = handler(value)
        pairs = [(value, validated)]
        if isinstance(value, dict) and isinstance(validated, dict):
            pairs = [(given, validated.get(key)) for key, given in value.items()]
        elif isinstance(value, list) and isinstance(validated, list):
            pairs = list(zip(value, validated, strict=False))
        for given, taken in pairs:
            if isinstance(given, bool) and type(taken) in (int, float):
                raise InputError(f"{str(given).lower()} is not a number. Give a number.")
        return validated


class Choice(Options):
    """A closed family. A field typed as its base takes any subclass, named by that subclass's `kind`."""

    kind: str

    @classmethod
    def members(cls) -> dict[str, type[Self]]:
        return {member.model_fields["kind"].default: member for member in cls.__subclasses__()}

    @classmethod
    def _choose(cls, value: Any) -> tuple[type[Self], Any]:
        members = cls.members()
        if not members or isinstance(value, cls):
            return cls, value
        options = value if isinstance(value, Mapping) else {"kind": value}
        if "kind" not in options:
            raise InputError(f"needs a `kind`. {suggest('', members)}")
        if str(options["kind"]) not in members:
            raise InputError(f"unknown kind {options['kind']!r}. {suggest(options['kind'], members)}")
        return members[options["kind"]], options
