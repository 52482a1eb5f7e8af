"""Define the `[operations]` and `[costs]` tables: how a trial is run, and what it costs."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from simtrial.contracts import Choice, Formula, Options
from simtrial.errors import InputError, suggest
from simtrial.parsing.calendar import parse_days, parse_rate
from simtrial.parsing.options import Inherited
from simtrial.parsing.parameters import FormulaText
from simtrial.protocol.dropout import Dropout
from simtrial.protocol.units import Days, Duration, PositiveDays, Rate

T = TypeVar("T")
FEWEST_PLACES_A_DAY = 1e-6

# Tags in brackets are left out of the key that an error names.
ByArm = Annotated[
    Annotated[T, Tag("[one]")] | Annotated[dict[str, T], Tag("[by arm]")],
    Discriminator(lambda value: "[by arm]" if isinstance(value, Mapping) else "[one]"),
]
Money = Annotated[float, Field(ge=0, le=1e15)]
Parts = Annotated[int, Field(ge=1, le=100)]


class Period(Options):
    """A stretch of time with one arrival rate."""

    start: Days = Field(alias="from")
    """When the rate takes effect, that instant included. Before the first, nobody comes."""
    rate: Rate
    """Arrivals a day, or text such as "8 / month"."""


class Site(Options):
    """Where patients arrive and are screened."""

    name: str = Field("site", min_length=1)
    """With `count` above 1, the sites are name-1, name-2 and so on. Sites with no name are numbered too."""
    count: int = Field(1, ge=1, le=5000)
    """How many sites are like this one."""
    opens: Duration = Field(0, validate_default=True)
    """When it opens. A distribution is drawn once for each site and replicate."""
    arrivals: list[Period] = Field(1, validate_default=True, min_length=1)
    """Poisson arrivals a day at each site, text such as "8 / month", or a list of periods { from, rate }."""
    clock: Literal["trial", "site"] = "trial"
    """Whether a period's `from` counts from the trial's start, or from the site's opening (for a ramp)."""
    rate_cv: float = Field(0, ge=0, le=10)
    """Variation between sites: each one's rates are multiplied by a gamma draw with mean 1 and this SD."""
    case_mix: Formula | None = None
    """A formula from 0 to 1: how likely each sort of patient is to be seen here. The rate is unchanged."""
    screeners: int | None = Field(None, ge=1)
    """How many patients each site can screen at once. Default: no limit."""
    screening_time: Duration = Field(0, validate_default=True)
    """How long one screening takes."""
    places: Rate | None = None
    """Each site earns places at this rate, such as "3 / month", and screens only while it has one free."""
    patience: Duration | None = None
    """How long a patient waits for a screener or a place before leaving. Default: for ever."""

    @field_validator("arrivals", mode="before")
    @classmethod
    def _as_periods(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [{"from": 0, "rate": parse_rate(value)}]

    @field_validator("arrivals")
    @classmethod
    def _check_order(cls, periods: list[Period]) -> list[Period]:
        if any(earlier.start >= later.start for earlier, later in pairwise(periods)):
            raise InputError("each `from` must be later than the one before. Put the periods in order.")
        return periods

    @field_validator("places")
    @classmethod
    def _check_places(cls, rate: float | None) -> float | None:
        if rate is not None and rate < FEWEST_PLACES_A_DAY:
            raise InputError("the site would never earn a place. Raise the rate, or remove the site.")
        return rate

    @property
    def names(self) -> list[str]:
        return [self.name] if self.count == 1 else [f"{self.name}-{n + 1}" for n in range(self.count)]


class Randomization(Choice):
    """How the enrolled are given their arms."""

    ratio: (
        Annotated[
            Annotated[list[Parts], Tag("[in order]")] | Annotated[dict[str, Parts], Tag("[by arm]")],
            Discriminator(lambda value: "[by arm]" if isinstance(value, Mapping) else "[in order]"),
        ]
        | None
    ) = None
    """Whole numbers, in the arms' order or by arm: [1, 2]. Default: equal."""

    @property
    def balanced_on(self) -> list[str]:
        return []


class Simple(Randomization):
    """An independent draw for each patient."""

    kind: Literal["simple"] = "simple"


class Blocks(Randomization):
    """Permuted blocks, within strata if any are named."""

    kind: Literal["blocks"] = "blocks"
    size: int | None = Field(None, ge=2)
    """Patients a block: a multiple of the ratio's sum. Default: twice that sum."""
    strata: list[FormulaText] = []
    """Each is "site", a covariate with few values, or a formula such as "age > 65"."""

    @property
    def balanced_on(self) -> list[str]:
        return self.strata


class Minimization(Randomization):
    """Pocock and Simon's method: favour the arm that best balances each factor's margins."""

    kind: Literal["minimization"] = "minimization"
    factors: list[FormulaText] = Field(["site"], min_length=1)
    """Each is "site", a covariate with few values, or a formula such as "age > 65"."""
    probability: float = Field(0.8, ge=0.5, le=1)
    """The chance of the arm that balances best."""

    @property
    def balanced_on(self) -> list[str]:
        return self.factors


class Operations(Options):
    """How the trial is run. The default is one site with an arrival a day, and no waiting."""

    sites: list[Site] = Field([{}], validate_default=True, min_length=1)
    """Each is a [[operations.sites]] table."""
    eligibility: Formula | None = None
    """A test such as "age >= 18 and marker > 0", applied at screening, ahead of the policy."""
    consent: float = Field(1, gt=0, le=1)
    """The share of those offered a place who take it."""
    randomization_delay: Duration = Field(0, validate_default=True)
    """From screening to randomization."""
    randomization: Randomization = Field("blocks", validate_default=True)
    """simple, blocks or minimization: a name, or a table of `kind` and options."""
    outcome_delay: Duration = Field(0, validate_default=True)
    """From randomization to the outcome: days, text such as "12 weeks", or a distribution."""
    follow_up: PositiveDays | None = None
    """With a time to an event, the longest that a patient is followed. Default: the outcome's horizon."""
    adherence: ByArm[Formula] = {}
    """The chance of taking the arm assigned, or a table by arm. The rest take the control, or if that was
    theirs, the second arm."""
    dropout: ByArm[Dropout] = Field(0, validate_default=True)
    """The chance that an outcome never arrives (a number or formula), or a rate: "5% / year". Or by arm."""
    update_every: int | str = 1
    """Outcomes between model updates, or text such as "4 weeks" to update on the calendar."""
    pending: Literal["ignore", "pause", "impute"] = "ignore"
    """Outcomes still awaited: ignore them, pause after each group of `update_every`, or impute them."""
    max_screened: int | None = Field(None, ge=1)
    """Close enrollment after this many screenings. Default: 50 times `patients`."""
    max_duration: PositiveDays | None = None
    """Close enrollment at this time."""
    max_cost: Money | None = None
    """Close enrollment before the cost could pass this."""
    max_turned_away: int | None = Field(None, ge=1)
    """Close enrollment when the policy has turned away this many in a row."""

    @field_validator("sites")
    @classmethod
    def _number_unnamed(cls, sites: list[Site]) -> list[Site]:
        unnamed = [n for n, site in enumerate(sites) if "name" not in site.model_fields_set]
        names = [name for site in sites for name in site.names]
        if len(set(names)) == len(names):
            return sites
        return [
            site.model_copy(update={"name": f"site-{n + 1}"}) if n in unnamed else site
            for n, site in enumerate(sites)
        ]

    @field_validator("update_every", mode="before")
    @classmethod
    def _check_updates(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip()[-1:].isalpha() and parse_days(value) >= 1 / 1440:
            return value
        if not str(value).strip().isdecimal() or int(value) < 1:
            raise InputError(
                f"{value!r} is no interval between updates. "
                'Give a count of outcomes, 1 or more, or a time such as "4 weeks".'
            )
        return int(value)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.pending == "pause" and isinstance(self.update_every, str):
            raise InputError('pending = "pause" needs a group size. Make `update_every` a count of outcomes.')
        names = Counter(name for site in self.sites for name in site.names)
        if repeated := [name for name, count in names.items() if count > 1]:
            raise InputError(f"two sites are called {repeated[0]!r}. Give each its own `name`.")
        return self


class Costs(Options):
    """What the trial pays, in any one currency."""

    screening: Money = 0
    """For each patient screened."""
    patient: ByArm[Money] = 0
    """For each patient randomized, follow-up included: one figure, or a table by arm."""
    visit: ByArm[Money] = 0
    """For each visit attended: one figure, or a table by visit."""
    site_month: Money = 0
    """For each site and month, from its opening until enrollment closes."""
    site_start: Money = 0
    """For each site that opens before enrollment closes."""
    fixed: Money = 0
    """Once for the trial, whatever its size."""


class Confirmatory(Options):
    """A later trial that randomizes fresh patients 1:1 to the learned rule or to a single arm."""

    patients: int = Field(ge=4, le=1_000_000)
    """How many it randomizes."""
    alpha: Annotated[float, Inherited] = Field(0.025, gt=0, le=0.5)
    """The one-sided level of the test that the rule is better, net of δ. Unless set, that of `analysis`."""
    against: str | None = None
    """The arm that the rule must beat. Default: the control."""


def by_arm(
    key: str, value: T | Mapping[str, T], arms: tuple[str, ...], default: T | None = None, noun: str = "arm"
) -> tuple[T, ...]:
    if not isinstance(value, Mapping):
        return (value,) * len(arms)
    for name in value:
        if name not in arms:
            raise InputError(f"{key}: there is no {noun} {name!r}. {suggest(name, arms)}")
    if default is not None:
        return tuple(value.get(arm, default) for arm in arms)
    if missing := [arm for arm in arms if arm not in value]:
        raise InputError(f"{key}: the {noun} {missing[0]!r} is left out. Give a figure for every {noun}.")
    return tuple(value[arm] for arm in arms)


def case_mixes(operations: Operations) -> list[Formula | None]:
    return list(dict.fromkeys(site.case_mix for site in operations.sites))
