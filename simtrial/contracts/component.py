"""Validated options, and the parts of a study that are chosen by `kind`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    field_validator,
    model_validator,
)

from simtrial.contracts import kinds
from simtrial.contracts.setting import Setting
from simtrial.errors import InputError, suggest

StudyPath = Annotated[Path, AfterValidator(kinds.locate)]
"""An option that names a file, relative to the study file."""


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
        """Options for a key that defaults to a kind need not repeat that kind."""
        field = cls.model_fields.get(key)
        if field and isinstance(field.default, str) and isinstance(given, Mapping):
            takes_kinds = isinstance(field.annotation, type) and issubclass(field.annotation, Options)
            return {"kind": field.default, **given} if takes_kinds else given
        return given

    @classmethod
    def _choose(cls, value: Any) -> tuple[type[Self], Any]:
        """The class that `value` asks for, and its options."""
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


class Component(Options):
    """Options with behaviour. A field typed as a family's base class takes any kind of that family."""

    family: ClassVar[str]

    def __setattr__(self, name: str, value: Any) -> None:
        # State lives beside the options, as on any Python object.
        object.__setattr__(self, name, value)

    @classmethod
    def _choose(cls, value: Any) -> tuple[type[Self], Any]:
        if "family" not in vars(cls) or isinstance(value, cls):
            return cls, value
        options = dict(value) if isinstance(value, Mapping) else {"kind": value}
        if "kind" not in options:
            raise InputError(f"needs a `kind`. {suggest('', kinds.installed(cls.family))}")
        chosen = kinds.find(cls.family, options.pop("kind"))
        if not issubclass(chosen, cls) or chosen is cls:
            base = "Population" if cls.family == "populations" else cls.__name__
            raise InputError(f"the class {chosen.__name__} must inherit from simtrial.{base}.")
        if missing := sorted(chosen.__abstractmethods__):
            raise InputError(f"the class {chosen.__name__} must define {' and '.join(missing)}.")
        return chosen, options


class Learner(Component):
    """A component with state, of which each trial gets a fresh copy."""

    def check(self, setting: Setting) -> None:
        """Raise ValueError, with the cause and the cure, to refuse a study when it is read."""

    def begin(self, setting: Setting, seed: int = 0) -> Self:
        """A fresh copy for one trial, with `setting` and its own `rng`."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        fresh = self.model_construct(self.model_fields_set, **fields).model_copy(deep=True)
        fresh._join(setting, seed)
        fresh.start()
        return fresh

    def start(self) -> None:
        """Set up any state for one trial. `self.setting` and `self.rng` are ready."""

    def _join(self, setting: Setting, seed: int) -> None:
        self.setting = setting
        self.rng = np.random.default_rng(seed)
        self._seed = seed
