"""Define the parts of a study that plug in, and are chosen by `kind`."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, ClassVar, Self

import numpy as np

from simtrial.contracts.setting import Setting
from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.parsing.options import Options

_IMMUTABLE = (type(None), int, float, str)


class Component(Options):
    """A component is options with behaviour.

    A field typed as a family's base class takes any of its kinds.
    """

    family: ClassVar[str]

    # State lives beside the options, as on any Python object.
    __setattr__ = object.__setattr__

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
    """A learner is a component with state, of which each trial gets a fresh copy."""

    def check(self, setting: Setting) -> None:
        """Raise ValueError, with the cause and the cure, to refuse a study when it is read."""

    def begin(self, setting: Setting, seed: int = 0) -> Self:
        """Return a fresh copy for one trial, with `setting` and its own `rng`."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        if mutable := {name: value for name, value in fields.items() if not isinstance(value, _IMMUTABLE)}:
            fields |= deepcopy(mutable)
        fresh = self.model_construct(set(self.model_fields_set), **fields)
        fresh._join(setting, seed)
        fresh.start()
        return fresh

    def start(self) -> None:
        """Set up any state for one trial. `self.setting` and `self.rng` are ready."""

    def _join(self, setting: Setting, seed: int) -> None:
        self.setting = setting
        # Made at once, so that the checks can find it and reset it.
        self.rng = np.random.default_rng(seed)
        self._seed_of_trial = seed
