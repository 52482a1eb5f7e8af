"""Define a study's keys, each valid on its own."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from simtrial.contracts import Analysis, Monitor, Options, Policy
from simtrial.contracts.population import PatientSource
from simtrial.errors import InputError
from simtrial.parsing.parameters import Figure
from simtrial.protocol.operations import ByArm, Confirmatory, Costs, Operations

MOST_VARIANTS = 1000

Count = Annotated[int, Field(ge=1, le=1_000_000)]


class Units(Options):
    """What the reports call the study's units."""

    outcome: str | None = None
    """The outcome's, such as "mmHg"."""
    currency: str | None = None
    """The prices', such as "EUR"."""


class Terms(Options):
    title: str | None = None
    """The study's title, for the report and the protocol."""
    units: Units = Field({}, validate_default=True)
    """For the report and the protocol, as in { outcome = "mmHg", currency = "EUR" }."""
    seed: int = Field(1, ge=0)
    """Every random draw descends from this."""
    replicates: Count = 100
    """Simulated trials for each policy; in a replay, rounds of cross-validation."""
    patients: Count | None = None
    """How many to randomize, run-in included. A replay has a default that leaves room to choose."""
    checkpoints: list[Count] = []
    """Smaller sizes at which to score the rule too."""
    delta: ByArm[float] | None = None
    """What treatment costs, in outcome units: one figure for every arm but the control, or a table by arm."""
    parameters: dict[str, Figure] = Field({}, max_length=200)
    """Numbers or formulas by name, for use in every formula. A grid varies one as "parameters.NAME"."""
    population: PatientSource
    """Who walks in: a table of `kind` and options."""
    policies: dict[str, Policy] = Field(min_length=1)
    """A table of `kind` and options under each name. The first is the reference."""
    monitor: Monitor | None = None
    """Who looks at the data on the way, and may stop or change the trial: a table of `kind` and options."""
    analysis: Analysis | None = None
    """How every design compares its arms. Without it, only an adaptive policy's test is adjusted."""
    rule: bool = True
    """Whether each trial learns and scores a rule. Set it to false where only error rates are wanted."""
    operations: Operations = Field({}, validate_default=True)
    """Sites, screening, randomization, follow-up and stopping."""
    costs: Costs = Field({}, validate_default=True)
    """Prices."""
    confirmatory: Confirmatory | None = None
    """A later trial of the learned rule against the control."""
    keep_events: int | None = Field(None, ge=0)
    """Keep the logs of this many replicates only; `results.log` rebuilds any other. Default: all."""
    grid: dict[str, list[Any]] = {}
    """Lists of values by dotted key. Each combination is a variant, and all share their patients."""
    assumptions: dict[str, list[Any]] = {}
    """Like `grid`, for what you cannot choose. `design` meets its goals under each combination."""

    @field_validator("grid", "assumptions", mode="before")
    @classmethod
    def _check_grid(cls, grid: Any) -> Any:
        if not isinstance(grid, Mapping):
            return grid
        grid = flattened(grid)
        for key, values in grid.items():
            if not isinstance(values, list | tuple | range) or not values:
                raise InputError(f"{key} needs a list of one or more values, such as [1, 2].")
            if key.split(".")[0] in (
                "grid",
                "assumptions",
                "replicates",
                "keep_events",
                "rule",
                "title",
                "units",
            ):
                raise InputError(f"{key} cannot vary. Set it outside the grid.")
        if math.prod(map(len, grid.values())) > MOST_VARIANTS:
            raise InputError(f"has more than {MOST_VARIANTS} combinations. Vary fewer values.")
        return grid

    @model_validator(mode="after")
    def _check_assumptions(self) -> Self:
        for key in self.assumptions:
            if key in self.grid:
                raise InputError(f"assumptions: {key} is in the grid too. Remove it from one of them.")
            if key.split(".")[0] in ("patients", "policies", "monitor", "seed"):
                raise InputError(f"assumptions: {key} is yours to choose. Move it to [grid].")
        if math.prod(map(len, (self.grid | self.assumptions).values())) > MOST_VARIANTS:
            raise InputError(
                f"assumptions: with the grid they make over {MOST_VARIANTS} combinations. Vary fewer values."
            )
        return self


def flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten nested tables to dotted keys, since TOML nests a dotted key that has no quotes."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = flattened(value) if isinstance(value, Mapping) else {"": value}
        flat |= {f"{key}.{rest}".removesuffix("."): item for rest, item in inner.items()}
    return flat
