"""The analysis of a finished trial, from its record and its design alone."""

import math
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import ndtri

from simtrial.analysis.conclusions import Row, conclusions
from simtrial.analysis.design import TrialDesign
from simtrial.analysis.estimates import (
    Rulings,
    compared_shares,
    effect_column,
    fixed_inference,
    sequential_inference,
)
from simtrial.analysis.heterogeneity import modifier_p_values
from simtrial.analysis.regimes import RegimeSample
from simtrial.analysis.rule_value import HeldOutPatients, RuleValue, rule_value
from simtrial.analysis.sample import Sample
from simtrial.contracts import Assessment, Bounds, Flags, Ruling
from simtrial.contracts.monitor import LookStatus
from simtrial.data.record import Record

EFFECT_Z = float(ndtri(0.975))


class FinalAnalysis:
    def __init__(
        self,
        record: Record,
        design: TrialDesign,
        rulings: Rulings = (),
        sequential_alpha: float | None = None,
    ) -> None:
        """`rulings` are the monitor's, if there was one, and `sequential_alpha` is from its remit."""
        self._record, self._design, self._setting, self._plan = (
            record,
            design,
            design.setting,
            design.analysis,
        )
        self._rulings, self._sequential_alpha = rulings, sequential_alpha
        self._bound = Bounds(compared_shares(design.setting)).next(1.0, design.analysis.level)
        self._held: dict[int, Sample] = {}

    def conclusions(self, days: float) -> tuple[Row, list[Row]]:
        """The verdicts of a trial that ended after so many `days`, and its rows of `looks`."""
        return conclusions(self._rulings or [self._single_look(days)])

    def effects(self) -> Row:
        """Each arm's effect in the original population, from those who came while it was open to them all."""
        arms = self._setting.compared
        columns: Row = {}
        obstacles: dict[str | None, None] = {}
        for arm in range(1, len(arms)):
            sample = self._among(self._record.unrestricted(0, arm))
            figures = self._difference(sample, arm) | self._estimates(sample, arm)
            columns |= {effect_column(stem, arms, arm): figure for stem, figure in figures.items()}
            obstacles[sample.obstacle(0, arm)] = None
        is_weighted = self._among(self._record.patients.eligible).is_weighted
        if self._setting.second:
            columns |= self.regimes().regime_columns()
        return {"effect_note": "; ".join(filter(None, obstacles)) or None, "weighted": is_weighted} | columns

    def regimes(self) -> RegimeSample:
        """With two stages, the patients from whom the embedded regimes are estimated."""
        return cast(RegimeSample, self._among(self._record.unrestricted()))

    def modifiers(self) -> dict[str, float]:
        """The evidence that each covariate changes the effect, strongest first, as p-values over them all."""
        return modifier_p_values(self._among(self._record.patients.eligible))

    def rule_value(self) -> Row:
        """The claims for the rule, from those who came while every arm was open to the whole population."""
        return self._rule_value.columns

    def held_out(self) -> HeldOutPatients | None:
        """The patients behind those claims, if any could be tested."""
        return self._rule_value.held_out

    @cached_property
    def _rule_value(self) -> RuleValue:
        return rule_value(self._among(self._record.unrestricted(*range(len(self._setting.arms)))))

    def _difference(self, sample: Sample, arm: int) -> dict[str, float]:
        """The difference in means with its 95% interval, and the outcome's own comparisons."""
        known, kind, arms = sample.known, self._setting.outcome, len(self._setting.arms)
        effect = lower = upper = unweighted = math.nan
        if comparison := sample.comparison(arm, "difference"):
            effect, (lower, upper) = comparison.estimate, comparison.limits(EFFECT_Z, 0.0)
        groups = [
            sample.members(each) if isinstance(sample, RegimeSample) else known.arm == each
            for each in (0, arm)
        ]
        if all(map(np.any, groups)) and not (kind.obstacle(known, 0) or kind.obstacle(known, arm)):
            values = kind.pseudo_observations(known, np.ones(len(known)))
            unweighted = float(values[groups[1]].mean() - values[groups[0]].mean())
        own = kind.comparisons(known, arms, is_plain=not (sample.is_weighted or sample.barrier()))
        figures = {
            "effect": effect,
            "effect_lower": lower,
            "effect_upper": upper,
            "effect_unweighted": unweighted,
        }
        return figures | {stem: float(each[arm - 1]) for stem, each in own.items()}

    def _estimates(self, sample: Sample, arm: int) -> dict[str, float]:
        plan, setting, further = self._plan, self._setting, {}
        comparison = sample.comparison(arm)
        if self._sequential_alpha:
            inference = sequential_inference(self._rulings, arm, plan, setting, self._sequential_alpha)
            overrun = comparison.estimate if comparison else math.nan
            further = {"estimate_with_overrun": math.exp(overrun) if plan.is_ratio else overrun}
        else:
            inference = fixed_inference(comparison, plan, setting, self._bound)
            if self._rulings:
                # The monitor's own rule made the verdict, and no p-value goes with that.
                inference = inference._replace(p=math.nan)
        return (
            dict(zip(("estimate", "estimate_lower", "estimate_upper", "p"), inference, strict=True)) | further
        )

    def _single_look(self, days: float) -> tuple[LookStatus, Ruling]:
        sample, plan, kind = self._among(self._record.patients.eligible), self._plan, self._setting.outcome
        assessments = []
        for arm, name in enumerate(self._setting.compared[1:], start=1):
            comparison = sample.comparison(arm)
            z = plan.direction * comparison.z(plan.null) if comparison else math.nan
            assessments.append(Assessment(name, z, self._bound, "efficacy" if z >= self._bound else "none"))
        outcomes = sample.known.outcome[~sample.known.censored]
        look = LookStatus(
            number=1,
            is_final=True,
            day=days,
            enrolled=len(self._record.assignments.day),
            outcomes=len(outcomes),
            events=int(kind.are_events(outcomes).sum()) if kind.has_events else None,
            progress=1.0,
            arms=tuple(range(len(self._setting.arms))),
        )
        is_success = any(each.decision == "efficacy" for each in assessments)
        return look, Ruling(assessments, "efficacy" if is_success else None)

    def _among(self, patients: Flags) -> Sample:
        # The groups are the first so many of the eligible, so their size tells them apart.
        if (count := int(patients.sum())) not in self._held:
            kind = RegimeSample if self._setting.second else Sample
            self._held[count] = kind(self._record.among(patients), self._design)
        return self._held[count]
