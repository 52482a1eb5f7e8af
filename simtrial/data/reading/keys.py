"""Define the keys that say where a trial's data are and what they mean."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from simtrial.data.reading import cells
from simtrial.data.reading.extract import MOST_ARMS, MOST_COVARIATES, MOST_VISITS
from simtrial.data.reading.row_filter import RowFilter
from simtrial.errors import InputError, suggest
from simtrial.outcomes import SurvivalOutcome
from simtrial.outcomes.ordinal import MOST_LEVELS
from simtrial.parsing.calendar import parse_days
from simtrial.parsing.options import Inherited, Options, StudyPath

_KINDS = {"status": "a time to an event", "exposure": "a count", "levels": "ordinal"}


def _as_texts(value: Any) -> Any:
    """Turn numbers and flags into labels, and a lone label into a list of one."""
    if isinstance(value, str | int | float):
        value = [value]
    if not isinstance(value, list | tuple | np.ndarray | pd.Index):
        return value
    return [cells.spell(cells.tidy(v)) if isinstance(v, int | float | np.generic) else v for v in value]


def _as_text(value: Any) -> Any:
    return _as_texts(value)[0] if isinstance(value, int | float) else value


Texts = Annotated[list[str], BeforeValidator(_as_texts)]


class TableKeys(Options):
    file: StudyPath | None = None
    """The table: delimited text, Excel, Parquet, Stata, SPSS or SAS."""
    data: pd.DataFrame | None = Field(None, repr=False)
    """From Python, a DataFrame in place of `file`."""
    arm: str
    """The column that holds each patient's arm."""
    arms: Annotated[Texts, Field(min_length=2, max_length=MOST_ARMS)] | None = None
    """The arms to keep, control first. By default, all."""
    outcome: str
    """The column that holds the outcome."""
    better: Literal["higher", "lower"] = "higher"
    """Which way the outcome is better. For a time to an event, "higher" says that later is better."""
    covariates: Texts = Field(max_length=MOST_COVARIATES)
    """The columns that are known at screening. With `second_arm` there may be none."""
    event: Annotated[Texts, Field(min_length=1)] | None = None
    """Makes the outcome 1 for these values, else 0. With `status`, the values there that mean an event."""
    missing: Texts = []
    """Further codes of the outcome, or its status, that mean missing."""
    missing_covariates: Texts | dict[str, Texts] = []
    """Further covariate codes that mean missing: a list for all, or a table of lists by column."""
    categorical: Texts = []
    """Covariates to take as categories, though they look like numbers or dates."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it in doubt."""
    encoding: str | None = None
    """The text encoding, such as "cp1252", where the file leaves it in doubt."""
    sheet: str | int | None = None
    """The name of the workbook's sheet, where several have these columns."""
    id: Texts = []
    """The column that identifies the patient (or several together), where one has several rows."""
    rows: str | None = None
    """A test that picks the rows that hold the outcome, such as "AVISIT == 'Week 12'"."""
    visits: Annotated[Texts, Field(max_length=MOST_VISITS)] = []
    """The columns of earlier readings, in the order of time. With `visit`, the values there to use."""
    visit: str | None = None
    """The column of visits, where each reading has a row. Those before the one in `rows` are then used."""
    visits_at: list[Annotated[float, BeforeValidator(parse_days), Field(gt=0)]] = []
    """When each visit falls, as in ["2 weeks", "4 weeks"]. By default, evenly before `outcome_delay`."""
    second_arm: str | None = None
    """The column of second arms, empty where there was no second randomization. `visits` came before it."""
    strata: Annotated[Texts, Field(max_length=MOST_COVARIATES)] = []
    """The columns between whose levels the allocation differed. They count as covariates too."""
    outcome_type: Literal["normal", "binary", "count", "ordinal"] | None = None
    """The kind of outcome, which sets the scale of its models. By default, judged from its values."""
    levels: Annotated[Texts, Field(min_length=2, max_length=MOST_LEVELS)] | None = None
    """Makes the outcome ordinal, with these values or labels from the lowest up. By default, the file's."""
    utilities: list[float] | None = None
    """For an ordinal outcome: what each level is worth, from the lowest up. `better` refers to these."""
    exposure: str | None = None
    """Makes the outcome a count, over the follow-up in this column. Arms are compared by their rates."""
    exposure_unit: float = Field(1.0, ge=1e-6, le=1e9)
    """Rates are per this much `exposure`, as 365.25 for days. `fitted` follows new patients for so long."""
    status: str | None = None
    """For a time to an event: the column that is 1, or one of `event`, unless the time is censored."""
    horizon: float | str | None = None
    """With `status`, the mean time is restricted to this: a number in `per` units, or text as "5 years"."""
    per: Annotated[str, Inherited] = "day"
    """With `status`, the unit of time: minute, hour, day, week, month or year. Unset, the file's own."""
    start: str | None = None
    """With `status`, the column of dates of randomization. `outcome` is then a date too."""
    blank: Annotated[Annotated[str, Field(min_length=1)] | None, BeforeValidator(_as_text)] = None
    """What an empty outcome or status stands for, such as "no" for a flag. By default it is missing."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode("utf-8" if encoding is None else encoding)
        except (LookupError, ValueError):
            raise InputError(f"{encoding!r} is no text encoding. Give one such as 'cp1252'.") from None
        return encoding

    @field_validator("rows")
    @classmethod
    def _check_rows(cls, rows: str | None) -> str | None:
        return None if rows is None else RowFilter(rows).text

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.file is None) == (self.data is None):
            raise InputError("needs either `file` or, from Python, `data`. Give one of them.")
        roles: dict[str, str] = {}
        named = [("the `arm`", self.arm), ("the `outcome`", self.outcome)]
        named += [] if self.status is None else [("the `status`", self.status)]
        named += [] if self.start is None else [("the `start`", self.start)]
        named += [] if self.exposure is None else [("the `exposure`", self.exposure)]
        named += (
            [("in `visits`", name) for name in self.visits]
            if self.visit is None
            else [("the `visit`", self.visit)]
        )
        named += [] if self.second_arm is None else [("the `second_arm`", self.second_arm)]
        named += [("in `covariates`", name) for name in self.covariates]
        named += [("in `strata`", name) for name in self.baseline[len(self.covariates) :]]
        for role, name in named:
            if not cells.key(name):
                raise InputError(f"a column name ({role}) is empty. Name a column.")
            if earlier := roles.get(cells.key(name)):
                raise InputError(f"the column {name!r} is {earlier}, and again {role}. Name it once.")
            roles[cells.key(name)] = role
        for name in self.id:
            if cells.key(name) in ("", cells.key(self.arm), cells.key(self.outcome)):
                raise InputError(f"`id` names {name!r}. Name the column that identifies the patient.")
        by_column = self.missing_covariates if isinstance(self.missing_covariates, dict) else {}
        for option, names in (("categorical", self.categorical), ("missing_covariates", list(by_column))):
            for name in names:
                if cells.key(name) not in map(cells.key, self.baseline):
                    hint = suggest(name, self.covariates)
                    raise InputError(f"`{option}` names {name!r}, which is not in `covariates`. {hint}")
        return self

    @model_validator(mode="after")
    def _check_survival(self) -> Self:
        horizon = 1 if self.horizon is None else self.horizon
        try:
            kind = SurvivalOutcome.model_validate({"per": self.per, "horizon": horizon})
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault.get("ctx", {}).get("error") or f"{self.horizon!r} is no time. Give one above 0."
            raise InputError(f"{''.join(f'`{key}`: ' for key in fault['loc'])}{cause}") from None
        if self.status is None and (self.horizon is not None or kind.per != "day" or self.start):
            raise InputError(
                "`horizon`, `per` and `start` are for a time to an event. Name in `status` the column that "
                "tells events from censored times, or remove them."
            )
        return self

    @model_validator(mode="after")
    def _check_visits(self) -> Self:
        if not (self.covariates or self.second_arm):
            raise InputError("`covariates` is empty. Name at least one column that is known at screening.")
        if self.second_arm and not (self.visit or self.visits):
            raise InputError(
                "`second_arm` needs `visits`: the readings that were known before the second randomization, "
                "such as the response. Name them."
            )
        if self.visit and not (self.id and self.rows):
            raise InputError(
                "`visit` needs `id`, the column of patients, and `rows`, a test such as "
                f'"{self.visit} == 12" that picks the outcome. Give both.'
            )
        if (self.visit or self.visits) and (self.status or self.exposure):
            raise InputError(
                f"with `{'status' if self.status else 'exposure'}`, a patient who left early has an outcome "
                "for the time that they were followed, so readings are not used. Remove `visits` and `visit`."
            )
        return self

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.utilities and self.stated_kind != "ordinal":
            raise InputError('`utilities` are for an ordinal outcome. Set outcome_type = "ordinal".')
        if self.exposure_unit != 1 and not self.exposure:
            raise InputError("`exposure_unit` needs `exposure`. Name the column of follow-up, or remove it.")
        if self.levels and self.event:
            raise InputError("`event` makes the outcome 1 or 0, and `levels` makes it ordinal. Remove one.")
        (first, kind), *others = self._kinds_stated.items() or [("", None)]
        for key, other in others:
            if other != kind:
                raise InputError(f"with `{first}` the outcome is {_KINDS[first]}. Remove `{key}`.")
        return self

    @property
    def _kinds_stated(self) -> dict[str, str | None]:
        kinds = {
            "status": "survival",
            "exposure": "count",
            "levels": "ordinal",
            "outcome_type": self.outcome_type,
        }
        return {key: kind for key, kind in kinds.items() if getattr(self, key)}

    @property
    def stated_kind(self) -> str | None:
        """Return the kind of outcome, if any key settles it."""
        return next(iter(self._kinds_stated.values()), None)

    @property
    def unit(self) -> str:
        """Return `per` in its standard spelling."""
        return SurvivalOutcome(per=self.per, horizon=1).per

    def survival(self, per: str) -> SurvivalOutcome | None:
        """Return the kind of outcome if it is a time to an event in this unit, and otherwise None."""
        stated = {"per": per, "horizon": self.horizon}
        return None if self.horizon is None else SurvivalOutcome.model_validate(stated)

    @property
    def baseline(self) -> list[str]:
        """List the covariates, and then those strata that are not among them."""
        named = {cells.key(name) for name in self.covariates}
        return [*self.covariates, *(name for name in self.strata if cells.key(name) not in named)]

    @property
    def stratum_columns(self) -> list[str]:
        """List the columns in `strata`, spelled as they are among the covariates."""
        return [name for name in self.baseline if cells.key(name) in map(cells.key, self.strata)]

    @property
    def row_filter(self) -> RowFilter | None:
        return None if self.rows is None else RowFilter(self.rows)

    @property
    def wanted(self) -> list[str]:
        """List each column that the keys name, once, starting with the arm and the outcome."""
        tested = self.row_filter.columns if self.row_filter else []
        further = [name for name in (self.status, self.start, self.exposure, self.second_arm) if name]
        visits = [self.visit] if self.visit else self.visits
        by_key: dict[str, str] = {}
        for name in (self.arm, self.outcome, *further, *self.baseline, *self.id, *tested, *visits):
            by_key.setdefault(cells.key(name), name)
        return list(by_key.values())

    def missing_in(self, covariate: str) -> list[str]:
        if isinstance(self.missing_covariates, list):
            return self.missing_covariates
        by_key = {cells.key(name): codes for name, codes in self.missing_covariates.items()}
        return by_key.get(cells.key(covariate), [])
