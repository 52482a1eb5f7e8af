"""The figures with which a protocol justifies one design's size: power, type I error, looks and a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrial.errors import InputError
from simtrial.planning.candidates import Candidate
from simtrial.planning.goals import Demands, Run
from simtrial.planning.large_trial import LargeTrial, Null
from simtrial.planning.search import Search
from simtrial.protocol.plan import Plan
from simtrial.results.claims import ANY, WHO_BENEFITS, Claim
from simtrial.results.stored import Results
from simtrial.study.definition import Study, plans_of, study_of
from simtrial.study.editing import given_options

OTHER_SIZES = (0.6, 0.8, 1.25)
SHARE_AT_OTHER_SIZES = 1 / 4
FEWEST_AT_A_SIZE = 20
# Cheap trials run under the null in rounds, until the type I error's 95% limits are this near.
ERROR_PRECISION, NULL_ROUND, MOST_NULL_ROUNDS = 0.002, 5000, 20
# Each purpose has a seed apart from a search's. The other sizes share one, which smooths their curve.
_AT_SIZE, _UNDER_NULL, _AT_OTHER_SIZES = range(1001, 1004)
_FURTHER_ROUNDS = range(2001, 2000 + MOST_NULL_ROUNDS)


class Proportion(NamedTuple):
    successes: int
    trials: int

    @classmethod
    def of(cls, flags: "pd.Series[bool]") -> "Proportion":
        return cls(int(flags.sum()), len(flags))

    @property
    def share(self) -> float:
        return self.successes / self.trials

    @property
    def error(self) -> float:
        """The Monte Carlo standard error."""
        return float(np.sqrt(self.share * (1 - self.share) / max(self.trials - 1, 1)))

    @property
    def limits(self) -> tuple[float, float]:
        """Clopper and Pearson's 95% interval, which holds even if no trial or every trial counted."""
        from scipy.stats import binomtest  # Slow to import.

        low, high = binomtest(self.successes, self.trials).proportion_ci()
        return float(low), float(high)


class Simulated(NamedTuple):
    """The trials of one size under one truth."""

    patients: int
    trials: pd.DataFrame
    looks: pd.DataFrame

    def making(self, claim: Claim) -> Proportion:
        return Proportion.of(claim.made_in(self.trials))

    def within(self, column: str, limit: float) -> Proportion:
        return Proportion.of(self.trials[column] <= limit)

    def joined(self, other: "Simulated") -> "Simulated":
        """With another run's trials, numbered on from these."""
        trials, looks = (
            pd.concat([own, new.assign(replicate=new["replicate"] + len(self.trials))], ignore_index=True)
            for own, new in ((self.trials, other.trials), (self.looks, other.looks))
        )
        return Simulated(self.patients, trials, looks)


class PlannedLook(NamedTuple):
    number: int
    means: Mapping[str, float]
    """The patients `enrolled`, `outcomes`, `events` and `days`, over the trials that got this far."""
    bound: float
    """The median, since spending follows the information that each trial happens to have."""
    claimed: Proportion
    """The trials that have ended with the claim by this look."""
    falsely_claimed: Proportion | None


@dataclass(frozen=True, eq=False)
class Scenario:
    """The design under one combination of the study's assumptions."""

    name: str
    truth: LargeTrial
    at_size: Simulated
    curve: Sequence[Simulated]
    """In rising order of size, `at_size` among them."""
    null: Null | None
    """None if the design tests nothing."""
    under_null: Simulated | None


@dataclass(frozen=True, eq=False)
class Justification:
    candidate: Candidate
    demands: Demands
    claim: Claim
    scenarios: Sequence[Scenario]

    @property
    def false_claim(self) -> Claim:
        return _family_wise(self.claim)

    def looks(self, scenario: Scenario) -> list[PlannedLook]:
        own, null = scenario.at_size, scenario.under_null
        rows = pd.concat([each.looks for each in (own, null) if each])
        # A Bayesian monitor's rows for a dropped arm or for equivalence hold other thresholds.
        bounds = rows[rows["decision"].ne("futility") & rows["hypothesis"].ne("equivalence")]
        claim = replace(self.claim, name=ANY) if self.claim.name in WHO_BENEFITS else self.claim
        is_null_of_test = self.claim.name not in WHO_BENEFITS

        def by_look(trials: pd.DataFrame, claim: Claim, look: int) -> Proportion:
            return Proportion.of(claim.made_in(trials) & (trials["looks"] <= look))

        looks = []
        for number in np.unique(rows["look"]).tolist():
            source = own.looks if own.looks["look"].eq(number).any() else rows
            reached = source[source["look"] == number].drop_duplicates("replicate")
            looks.append(
                PlannedLook(
                    number,
                    {
                        name: float(reached[name].mean())
                        for name in ("enrolled", "outcomes", "events", "days")
                    },
                    float(bounds.loc[bounds["look"] == number, "bound"].median()),
                    by_look(own.trials, claim, number),
                    by_look(null.trials, self.false_claim, number) if null and is_null_of_test else None,
                )
            )
        return looks


def justify(
    search: Search, patients: int, run: Run, *, confirmation: Results | None = None, count: int | None = None
) -> Justification:
    """Simulates what a protocol needs. `count` trials run at this size, unless a `confirmation` has them."""
    candidate, demands = search.candidate, search.demands
    claims_rule = demands.claim in WHO_BENEFITS
    with_rule = {"rule": claims_rule or demands.epsilon is not None}

    def simulate(studies: Mapping[str, Study], trials: int) -> Results:
        plans = [replace(plans_of(study)[0], variant=name) for name, study in studies.items()]
        return run(study_of(plans, next(iter(studies.values())), replicates=trials, keep_events=0))

    def at(size: int, purpose: int) -> dict[str, Study]:
        return {
            name: _study(candidate, plan, size, purpose, with_rule) for name, plan in candidate.plans.items()
        }

    def simulate_null(name: str, changes: Mapping[str, Any]) -> Simulated:
        def one_round(purpose: int, trials: int) -> Simulated:
            study = _study(candidate, candidate.plans[name], patients, purpose, changes)
            return _simulated(simulate({name: study}, trials), name, patients)

        if not search.seeks_precision:
            return one_round(_UNDER_NULL, search.effort * (1 if candidate.traits.adaptive else 2))
        pooled = one_round(_UNDER_NULL, NULL_ROUND)
        for purpose in _FURTHER_ROUNDS:
            if np.ptp(pooled.making(_family_wise(claim)).limits) <= 2 * ERROR_PRECISION:
                break
            pooled = pooled.joined(one_round(purpose, NULL_ROUND))
        return pooled

    results = confirmation or simulate(at(patients, _AT_SIZE), count or search.effort)
    elsewhere = max(round(results.manifest["study"]["replicates"] * SHARE_AT_OTHER_SIZES), FEWEST_AT_A_SIZE)
    claim = Claim.of(results.manifest["variants"][0], candidate.policy, demands.claim)
    by_size = {patients: results}
    for size in sorted({round(share * patients) for share in OTHER_SIZES} - {patients}):
        try:
            studies = at(size, _AT_OTHER_SIZES)
        except InputError:
            continue  # Its looks, its run-in or its analysis need more patients.
        by_size[size] = simulate(studies, elsewhere)
    scenarios = []
    for name, plan in candidate.plans.items():
        own = _simulated(results, name, patients)
        policy = plan.study.policies[candidate.policy]
        truth = LargeTrial(plan, plan.analysis_of(policy), _event_share(own), policy.own_eligibility)
        null = under_null = None
        if claims_rule or _tests_anything(own):
            null = truth.null_for(claim.name)
            # The null is of the arms as assigned, so it holds any crossover already.
            operations: dict[str, Any] = given_options(plan.study.operations) | {"adherence": {}}
            changes = {"population": null.population, "operations": operations, "rule": claims_rule}
            under_null = simulate_null(name, changes)
        curve = [_simulated(by_size[size], name, size) for size in sorted(by_size)]
        scenarios.append(Scenario(name, truth, own, curve, null, under_null))
    return Justification(candidate, demands, claim, scenarios)


def _family_wise(claim: Claim) -> Claim:
    """For the type I error, a rejection of any of the design's hypotheses counts."""
    return claim if claim.name in WHO_BENEFITS else replace(claim, name=ANY)


def _study(
    candidate: Candidate, plan: Plan, patients: int, purpose: int, changes: Mapping[str, Any]
) -> Study:
    seed = int(np.random.SeedSequence([plan.study.seed, purpose]).generate_state(1)[0])
    keys = given_options(candidate.study(plan, patients, seed))
    return Study(**keys | {"confirmatory": None} | dict(changes))


def _simulated(results: Results, variant: str, patients: int) -> Simulated:
    trials, looks = (table[table["variant"] == variant] for table in (results.trials, results.looks))
    return Simulated(patients, trials, looks)


def _tests_anything(own: Simulated) -> bool:
    has_hypotheses = own.trials.filter(like="rejected:").notna().any(axis=None)
    return bool(has_hypotheses and own.looks["statistic"].notna().any())


def _event_share(own: Simulated) -> float:
    """The share of patients with an event, in the trials that ran longest."""
    whole = own.trials[own.trials["looks"] == own.trials["looks"].max()]
    return float(whole.get("events", whole["enrolled"]).sum() / max(whole["enrolled"].sum(), 1))
