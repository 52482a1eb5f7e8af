"""A population learned from the user's table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from populations.fitting.fit import Fit
from populations.fitting.match import add_match
from populations.fitting.scale_choice import Asked
from populations.fitting.second import histories, unexplained_sd
from populations.fitting.truth import Suppositions, Truth
from populations.fitting.visits import VisitsFit, dropout_formulas, without_dropout_bias
from populations.second import SecondTerms
from simtrial.contracts import Account, Floats, Formula, NormalOutcome, Outcome, PatientTable, SecondStage
from simtrial.contracts.population import StagedPopulation
from simtrial.contracts.second_stage import FIRST, Histories, first_arms
from simtrial.data.reading import TrialData, cells
from simtrial.errors import InputError, suggest

__all__ = ["Fitted"]


class Fitted(TrialData, StagedPopulation):
    """New patients like those of your own trial, with a truth learned from its data."""

    heterogeneity: float = Field(1.0, ge=0, le=100)
    """Scales how the treatment effect differs between patients: 0 is not at all, 1 is as fitted."""
    scale: Literal["identity", "logit", "log"] | None = None
    """Whether effects are differences, odds ratios or ratios. By default, what suits the outcome."""
    uncertainty: bool = False
    """Each replicate draws its own truth from among those that the data leave open."""
    effect: float | dict[str, float] | None = None
    """Sets the average effect: an arm's mean less the control's. A number for all arms, or a table by arm."""
    suppose: Formula | None = None
    """A formula to add to the second arm's contrast, in the outcome's units, such as "0.4 * marker"."""
    second: SecondTerms | None = None
    """A second randomization to suppose: `after` a visit, of those `who` pass a test, to its own `arms`."""

    @model_validator(mode="after")
    def _has_one_stage(self) -> Self:
        if self.second_arm:
            raise InputError(
                "`fitted` does not learn a second stage. Use `second_arm` with `simtrial analyse`, and state "
                "what it finds in `second`."
            )
        return self

    def for_replicate(self, rng: np.random.Generator) -> Self:
        if not self.uncertainty:
            return self
        truth, other = self._fit.drawn(rng), self.model_copy()
        vars(other)["_truth"] = truth
        return other

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self._fit.patients.draw(count, rng)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            self._truth.means(patients), index=patients.index, columns=self.reading.records.arms
        )

    def outcomes(self, means: Floats, rng: np.random.Generator) -> Floats:
        return self._truth.noise.draw(means, rng)

    def potential_trajectories(
        self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
    ) -> Floats:
        if not self.visit_schedule():
            return super().potential_trajectories(patients, means, rng)
        return self._visits.trajectories(patients, means, self._truth, rng)

    def second_stage(self) -> SecondStage | None:
        return self.second.stage(visit.name for visit in self.visit_schedule()) if self.second else None

    def second_means(self, history: pd.DataFrame) -> Floats:
        assert self.second
        return self.second.means(history, self.outcome_kind())

    def second_noise(self, kind: Outcome) -> Outcome:
        return kind if kind.has_events else NormalOutcome(sd=self._second_sd)

    def histories(
        self, patients: pd.DataFrame, arm: int, nodes: int, rng: np.random.Generator
    ) -> Iterator[Histories]:
        arms = self.reading.records.arms
        return histories(self._visits, self._truth, patients, self._first_visits, arm, arms, nodes, rng)

    def dropout(self) -> dict[str, str]:
        """Return `operations.dropout` as the table's readings show it, or nothing if few patients left."""
        return dropout_formulas(self.reading.records)

    def account(self) -> Account:
        return self._account

    @cached_property
    def _truth(self) -> Truth:
        return self._fit.truth

    @property
    def _first_visits(self) -> list[str]:
        """The visits up to the second randomization."""
        stage = self.second_stage()
        return [visit.name for visit in self.visit_schedule()[: stage.after + 1 if stage else 0]]

    @cached_property
    def _second_sd(self) -> float:
        patients = self._fit.patients.reference()
        return unexplained_sd(self._visits, self._fit.truth, patients, len(self._first_visits) - 1)

    @cached_property
    def _records(self) -> PatientTable:
        return without_dropout_bias(self.reading.records)

    @cached_property
    def _visits(self) -> VisitsFit:
        schedule, kind = self.visit_schedule(), self.outcome_kind()
        return VisitsFit(self.reading.records, schedule, self.stratum_columns, self._fit, kind)

    @cached_property
    def _fit(self) -> Fit:
        records, kind = self._records, self.outcome_kind()
        implied = Asked(kind.scale.name, "outcome_type") if self.outcome_type else None
        asked = Asked(self.scale, "scale") if self.scale else implied
        if (self.effect is not None or self.suppose) and (doubt := self.control_doubt()):
            raise InputError(f"`effect` and `suppose` are measured against the control. {doubt}")
        supposed = Suppositions(self.heterogeneity, self._effects(records.arms), self.suppose)
        return Fit(records, self.stratum_columns, kind, asked, supposed)

    def _effects(self, arms: tuple[str, ...]) -> dict[int, float]:
        if not isinstance(self.effect, dict):
            return {} if self.effect is None else dict.fromkeys(range(1, len(arms)), self.effect)
        numbers = {cells.key(name): arm for arm, name in enumerate(arms) if arm}
        for name in self.effect:
            if cells.key(name) not in numbers:
                hint = suggest(name, arms[1:])
                raise InputError(f"`effect` names {name!r}, which is no arm beside the control. {hint}")
        return {numbers[cells.key(name)]: effect for name, effect in self.effect.items()}

    @cached_property
    def _account(self) -> Account:
        self._probe_second()
        account = add_match(self.reading.account, self._records, self._fit, self.better, self.uncertainty)
        return replace(account, facts=[*account.facts, *self._facts_of_visits()])

    def _probe_second(self) -> None:
        """Refuse second arms whose formulas fail, or leave the outcome's range, before any trial runs."""
        if not (self.second and (stage := self.second_stage())):
            return
        patients, arms = self._fit.patients.reference(), self.reading.records.arms
        drawn = self.potential_trajectories(patients, self._truth.means(patients), np.random.default_rng(0))
        for arm in range(len(arms)):
            readings = {visit.name: drawn[:, arm, n] for n, visit in enumerate(self.visit_schedule())}
            history = patients.assign(**readings, **{FIRST: first_arms(np.full(len(patients), arm), arms)})
            self.second.probe(stage, history, self.outcome_kind())

    def _facts_of_visits(self) -> Iterator[str]:
        if not (visits := self.visit_schedule()):
            return
        links = zip(visits, self._visits.correlation[-1], strict=False)
        yield (
            "Each visit is fitted likewise, whatever `effect`, `suppose`, `heterogeneity` and `uncertainty` "
            "say. The correlation of its noise with the outcome's is "
            f"{', '.join(f'{link:.2f} at {visit.name}' for visit, link in links)}."
        )
        if self._records is not self.reading.records:
            yield "The fit and its source figures allow for the readings of those without an outcome."
        if self.second and self._first_visits and self.outcome_kind().kind == "normal":
            yield (
                f"The second arms' means are supposed. About them the outcome has an SD of "
                f"{self._second_sd:.3g}, which the readings up to {self.second.after} leave unexplained."
            )
        if dropout := self.dropout():
            formulas = "; ".join(f'"{formula}" on {arm!r}' for arm, formula in dropout.items())
            yield f"Patients leave as they did in these rows if `operations.dropout` is {formulas}."
