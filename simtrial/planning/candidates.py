"""The designs that a study offers: each policy in each variant, at any size, under every assumption."""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simtrial.contracts import Monitor, Remit, Traits
from simtrial.errors import InputError
from simtrial.parsing.parameters import used_in
from simtrial.planning.large_trial import LargeTrial
from simtrial.protocol.analysis_plan import AnalysisPlan
from simtrial.protocol.operations import case_mixes
from simtrial.protocol.plan import Plan
from simtrial.results.claims import Claim, both
from simtrial.study.definition import Study, plans_of
from simtrial.study.editing import as_data, given_options
from simtrial.study.resolving import name_of
from simtrial.vectorized.short_list import is_on_short_list

FEWEST_PATIENTS_PER_ARM = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    policy: str
    variants: list[str]
    """The variants that it stands for: several, if they differ only in another policy's options."""
    choices: str
    """The grid's values that bear on it."""
    plans: Mapping[str, Plan]
    """Its plan under each combination of assumptions, by that combination's name."""

    @property
    def first(self) -> Plan:
        return next(iter(self.plans.values()))

    @property
    def traits(self) -> Traits:
        return self.first.study.policies[self.policy].traits()

    @property
    def monitor(self) -> Monitor | None:
        return self.first.monitor_of(self.first.study.policies[self.policy])

    @property
    def remit(self) -> Remit:
        return self.monitor.remit(self.first.setting) if self.monitor else Remit()

    @property
    def analysis(self) -> AnalysisPlan:
        return self.first.analysis_of(self.first.study.policies[self.policy])

    @cached_property
    def adjusted_for(self) -> list[str]:
        """Its analysis's terms, less those that eligibility leaves the same for all its patients."""
        own, terms = self.first.study.policies[self.policy].own_eligibility, self.analysis.adjusted_for
        if not (terms and (own or self.first.study.operations.eligibility)):
            return terms
        constant = LargeTrial(self.first, self.analysis, among=own).constant_terms
        return [name for name in terms if name not in constant]

    def claim(self, name: str) -> Claim:
        subgroup = " or ".join(each.text for each in self.remit.subgroups) or None
        study = self.first.study
        tests = as_data([study.operations.eligibility, study.policies[self.policy].own_eligibility])
        arms, margin = self.first.setting.compared, self.analysis.margin
        return Claim(name, arms, margin, subgroup, both(*tests))

    @property
    def population(self) -> str:
        """All that decides on whom, and against what truth, its regret is scored."""
        terms = [
            [
                as_data(plan.study.population) | {"outcome": None},
                as_data(plan.study.operations.eligibility),
                sorted({str(as_data(site.case_mix)) for site in plan.study.operations.sites}),
                used_in(
                    [
                        plan.study.population,
                        plan.study.operations.eligibility,
                        case_mixes(plan.study.operations),
                    ]
                ),
            ]
            for plan in self.plans.values()
        ]
        return json.dumps(terms, sort_keys=True)

    @property
    def test(self) -> str:
        """All that its analysis declares, to tell whether two designs are tested alike."""
        plan, used = self.analysis, sorted(used_in(self.first.study.analysis).items())
        return repr([plan.measure, plan.level, plan.margin or 0, sorted(plan.adjusted_for), used])

    @cached_property
    def may_be_pinned(self) -> bool:
        """Whether the number of trials is left to us, and they learn no rule and run by arrays."""
        if self.first.study.rule or "replicates" in self.first.study.model_fields_set:
            return False
        return all(is_on_short_list(plan, plan.study.policies[self.policy]) for plan in self.plans.values())

    @property
    def largest(self) -> int:
        return self.first.setting.patients

    @cached_property
    def smallest(self) -> int:
        """The least size allowed. A run-in, a monitor's looks or the analysis may rule out smaller ones."""
        bearable = max(
            plan.analysis_of(plan.study.policies[self.policy]).fewest_patients for plan in self.plans.values()
        )
        fewest = min(max(FEWEST_PATIENTS_PER_ARM * len(self.first.setting.arms), bearable), self.largest)
        sizes = range(fewest, self.largest)
        return fewest if self._allows(fewest) else fewest + bisect_left(sizes, True, key=self._allows)

    def study(self, plan: Plan, patients: int, seed: int) -> Study:
        """This design alone, under the assumptions of one of its plans."""
        return Study(**_alone(plan, self.policy) | {"patients": patients, "seed": seed})

    def _allows(self, patients: int) -> bool:
        try:
            for plan in self.plans.values():
                self.study(plan, patients, seed=0)
        except InputError:
            return False
        return True


def candidates_in(study: Study, assumed: Collection[str]) -> list[Candidate]:
    """The study's designs. Variants that differ only in the `assumed` keys make one candidate."""
    plans: dict[tuple[str, str], dict[str, Plan]] = defaultdict(dict)
    for plan in plans_of(study):
        chosen = {key: label for key, label in plan.grid_values.items() if key not in assumed}
        assumption = name_of({key: plan.grid_values[key] for key in assumed})
        for policy in plan.study.policies:
            plans[policy, name_of(chosen)][assumption] = plan
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for (policy, variant), own in plans.items():
        tables = [_alone(plan, policy) | {"policies": plan.study.policies[policy]} for plan in own.values()]
        terms = [as_data(table | {"parameters": used_in(table)}) for table in tables]
        alike[json.dumps([policy, terms], sort_keys=True)].append((policy, variant))
    candidates = []
    for names in alike.values():
        first, *others = (next(iter(plans[name].values())).grid_values for name in names)
        shared = [
            key for key in first if key not in assumed and all(first[key] == each[key] for each in others)
        ]
        candidates.append(
            Candidate(
                policy=names[0][0],
                variants=[variant for _, variant in names],
                choices=name_of({key: first[key] for key in shared}) if shared else "",
                plans=plans[names[0]],
            )
        )
    return candidates


def _alone(plan: Plan, policy: str) -> dict[str, Any]:
    return given_options(plan.study) | {"policies": {policy: plan.study.policies[policy]}, "checkpoints": []}
