"""Define a study: who comes, which policies compete, and how the trial is run."""

from collections.abc import Mapping
from copy import copy
from itertools import product
from pathlib import Path
from typing import Any, Self

from simtrial.errors import InputError
from simtrial.parsing import kinds
from simtrial.protocol.messages import about
from simtrial.protocol.plan import Plan
from simtrial.protocol.terms import Terms, flattened
from simtrial.study import editing, files, refusals
from simtrial.study.resolving import resolve_grid


class Study(Terms):
    """A whole experiment. It is validated as it is made, from a file, tables or objects."""

    _folder: Path
    _plans: list[Plan]

    def __init__(self, **keys: Any) -> None:
        with about(), editing.with_its_parameters(keys) as table:
            super().__init__(**table)
        self._folder = kinds.locate(Path())
        self._plans = resolve_grid(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and bool(editing.as_data(self) == editing.as_data(other))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # Pydantic's own copy would skip validation, and keep this study's plans.
        return self.replace(update or {})

    @classmethod
    def from_file(cls, path: str | Path, changes: Mapping[str, Any] | None = None) -> Self:
        """Read a TOML file, or the bundled study of that name, with `changes` by dotted key."""
        found = files.find_study(path)
        with about(path), kinds.relative_to(found.resolve().parent):
            return cls._changed(files.read_study(found), changes or {})

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with `changes` by dotted key, such as `{"operations.consent": 0.8}`."""
        with kinds.relative_to(self._folder):
            return self._changed(editing.given_options(self), changes)

    @classmethod
    def _changed(cls, table: Mapping[str, Any], changes: Mapping[str, Any]) -> Self:
        study = cls(**_unless_varied(table, changes))
        refusals.check_parameters_matter(changes, study._plans)
        return study


def plans_of(study: Study) -> list[Plan]:
    """Return a plan for each combination in the grid."""
    return study._plans


def study_of(plans: list[Plan], like: Study, **shown: Any) -> Study:
    """Make a study of just these plans, which may differ as no grid can say. It cannot be edited."""
    study = copy(like)
    vars(study).update(shown)
    study._plans = plans
    return study


def _unless_varied(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the changes, and take each key that they set out of the grid, which would overrule it."""
    for name in ("grid", "assumptions"):
        if not isinstance(table.get(name), Mapping):
            continue
        varied = flattened(table[name])
        for key, axis in product(changes, list(varied)):
            steps, axis_steps = editing.steps_of(key, table), editing.steps_of(axis, table)
            if steps == axis_steps:
                varied.pop(axis, None)
            elif steps[: len(axis_steps)] == axis_steps:
                raise InputError(f"{key}: the {name} replaces all of {axis}. Put this key in the {name} too.")
        table = {**table, name: varied}
    return editing.changed(table, changes)
