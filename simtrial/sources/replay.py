"""Offer a finished trial's patients again, and score each rule on a held-out fold."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Data, FinishedTrial, Flags, Floats, Formula, Integers, PatientTable
from simtrial.contracts.setting import RUN_IN
from simtrial.data.coding import Coding
from simtrial.errors import InputError
from simtrial.evaluation.held_out import HeldOut
from simtrial.protocol import criteria
from simtrial.protocol.cohort import Cohort, PatientSampler
from simtrial.protocol.operations import Blocks
from simtrial.protocol.plan import Plan, Probe, Size, Source
from simtrial.protocol.streams import BATCH, Streams
from simtrial.protocol.terms import Terms
from simtrial.stats.weights import inverse_weights, shares_within_strata

# A little above the four that an active policy screens by default, so that the rows do not run out.
ROWS_A_PLACE = 4.5
MOST_DEFAULT_PATIENTS = 1000


def _by_arm(records: PatientTable, rows: Integers | slice = slice(None)) -> Floats | None:
    """The readings, as patients by arms by visits."""
    if records.readings is None:
        return None
    is_own = records.arm[rows, None] == np.arange(len(records.arms))
    return np.where(is_own[..., None], records.readings[rows, None], np.nan)


class Replay(Source):
    knows_truth = False

    def __init__(self, trial: FinishedTrial) -> None:
        self._trial, self.fold_count, self.repeats_patients = trial, trial.folds, trial.bootstrap

    def probe(self) -> Probe:
        records = self._trial.records().followed()
        coding, recorded = Coding.of(records.covariates), records.covariates
        patients = coding.imputing_from(recorded).tidy(recorded)
        outcomes = np.where(
            records.arm[:, None] == range(len(records.arms)), records.outcome[:, None], np.nan
        )
        return Probe(records.arms, coding, patients, recorded, outcomes, coding, patients, _by_arm(records))

    def size(self, study: Terms, probe: Probe, eligible: Flags) -> Size:
        rows, folds = int(eligible.sum()), self._trial.folds
        training = rows if folds == 1 else rows * (folds - 1) // folds
        default = min(max(int(training / ROWS_A_PLACE), min(20, training // 2)), MOST_DEFAULT_PATIENTS)
        patients = study.patients or default
        if patients > training and not self._trial.bootstrap:
            raise InputError(
                f"patients: {patients} is more than the {training} rows that each trial can be offered. "
                'Ask for fewer, or simulate new patients with the population kind "fitted".'
            )
        facts = []
        if study.operations.eligibility:
            unknown = criteria.unjudgeable(study.operations.eligibility, probe.recorded).sum()
            facts.append(f"{rows} of the rows kept are eligible; {unknown} lack a value that is tested.")
        return Size(
            patients=patients,
            allocation=tuple(
                np.bincount(self._trial.records().followed().arm, minlength=len(probe.arms)).tolist()
            ),
            run_in=min(RUN_IN, max(patients // 3, 1)),
            facts=facts,
        )

    def check(self, plan: Plan, eligible: pd.DataFrame) -> None:
        study, default = plan.study, Blocks.model_validate({})
        unusable = {
            "operations.randomization": study.operations.randomization.model_dump() != default.model_dump(),
            "operations.sites.case_mix": any(site.case_mix for site in study.operations.sites),
            "operations.adherence": bool(plan.adherence),
            "rule = false": not study.rule,
            "confirmatory": study.confirmatory is not None,
            **{
                f"policies.{name}, which picks arms,": p.traits().picks_arms
                for name, p in study.policies.items()
            },
        }
        for monitor in filter(None, map(plan.monitor_of, study.policies.values())):
            if (remit := monitor.remit(plan.setting)).drops_arms or remit.allocates:
                unusable["a monitor that drops arms or changes the allocation"] = True
        for key, is_set in unusable.items():
            if is_set:
                raise InputError(
                    f"{key} has no place in a replay, where real patients keep the arm that they had. "
                    'Remove it, or simulate new patients with the population kind "fitted".'
                )
        arms = plan.setting.arms
        records = self._trial.records().followed()
        tests = {f"policies.{name}.eligibility": p.own_eligibility for name, p in study.policies.items()}
        for key, test in ({"population": None} | tests).items():
            passed = criteria.eligible(test, eligible, records.covariates.take(eligible.index.to_numpy()))
            rows = eligible.index[passed]
            counts = np.bincount(records.arm[rows][~np.isnan(records.outcome[rows])], minlength=len(arms))
            if counts.min() < 2 * self._trial.folds:
                cure = "loosen the test" if test else "leave that arm out of `arms`"
                raise InputError(
                    f"{key}: the arm {arms[counts.argmin()]!r} has {counts.min()} eligible patients, "
                    f"too few for {self._trial.folds} folds. Lower `folds`, or {cure}."
                )

    def sampler(self, plan: Plan, streams: Streams, fold: int | None) -> "Fold":
        # Not in `check`, since the analysis of such a table needs a plan too.
        if plan.setting.second:
            raise InputError(
                "a trial with two stages cannot be replayed. Use `simtrial analyse` on it, or remove "
                "`second_arm` to replay its first stage."
            )
        return Fold(plan, self._trial, streams, fold or 0)

    def sampling_rows(
        self, plan: Plan, replicate: int, fold: int, recommended: Mapping[str, Integers]
    ) -> Iterator[dict[str, Any]]:
        """Yield the values in one fold, with variances, of each policy's rule and each single arm."""
        held_out = self.sampler(plan, Streams(plan.study.seed, replicate), fold).held_out
        count = len(held_out.patients)
        rules = [(name, None, arms) for name, arms in recommended.items()]
        singles = [(None, arm, np.full(count, index)) for index, arm in enumerate(plan.setting.arms)]
        reference = recommended[next(iter(plan.study.policies))]
        for policy, arm, arms in [*rules, *singles]:
            labels = {"variant": plan.variant, "policy": policy, "arm": arm, "replicate": replicate}
            yield labels | {"fold": fold} | held_out.errors(arms, reference)


class Fold(PatientSampler):
    """A fold's trial is offered the other folds' rows, and its own rows score the rule."""

    def __init__(self, plan: Plan, trial: FinishedTrial, streams: Streams, fold: int) -> None:
        self._records = records = trial.records().followed()
        self._setting, self._eligibility = plan.setting, plan.study.operations.eligibility
        strata = np.zeros_like(records.arm) if records.strata is None else records.strata
        cells = strata * len(records.arms) + records.arm
        self._arm_share = shares_within_strata(records.arm, strata)
        # Only those with an outcome can score a rule, and they come first.
        self._finished = finished = trial.records()
        self._share_of_finished = shares_within_strata(finished.arm, strata[: len(finished.arm)])
        cells[len(finished.arm) :] += cells.max() + 1
        shuffled = streams.generator("folds").permutation(len(cells))
        # Dealt by stratum and arm, so that every fold has the trial's allocation.
        dealt = shuffled[np.argsort(cells[shuffled], kind="stable")]
        self._own = np.sort(dealt[fold :: trial.folds])
        self._training = training = np.setdiff1d(dealt, self._own) if trial.folds > 1 else self._own
        self._coding = plan.coding.imputing_from(records.covariates.take(training))
        rng, most = streams.generator("offers", fold), max(plan.max_screened.values())
        self._offered = rng.choice(training, most) if trial.bootstrap else rng.permutation(training)

    @property
    def coding(self) -> Coding:
        return self._coding

    @cached_property
    def held_out(self) -> HeldOut:
        own = self._cohort(self._own)
        eligible = criteria.eligible(self._eligibility, own.covariates, own.recorded)
        rows, training = (
            each[each < len(self._finished.arm)] for each in (self._own[eligible], self._training)
        )
        return HeldOut(self._cohort(rows), self._completed(rows), self._completed(training), self._setting)

    def arriving(self, case_mix: Formula | None) -> Iterator[Cohort]:
        for start in range(0, len(self._offered), BATCH):
            yield self._cohort(self._offered[start : start + BATCH])

    def scorer(self, patients: int) -> HeldOut:
        return self.held_out

    def true_means(self, screened: Mapping[Formula | None, int], among: Formula | None) -> Floats:
        return np.full(len(self._records.arms), np.nan)

    def means_of(self, patients: pd.DataFrame) -> None:
        return None

    def _completed(self, rows: Integers) -> Data:
        """Return these rows with pseudo-observations as outcomes.

        Only scoring sees them, never the policy.
        """
        return Data(
            x=self._cohort(rows).x,
            arm=self._records.arm[rows],
            outcome=self._complete_outcomes[rows],
            order=rows,
            arm_probability=self._share_of_finished[rows],
        )

    @cached_property
    def _complete_outcomes(self) -> Floats:
        whole = self._finished.as_data()
        whole = replace(whole, outcome=self._setting.outcome.utility(whole.outcome))
        return self._setting.outcome.pseudo_observations(whole, inverse_weights(self._share_of_finished))

    def _cohort(self, rows: Integers) -> Cohort:
        recorded = self._records.covariates.take(rows).reset_index(drop=True)
        arm, unknown = self._records.arm[rows], np.full((len(rows), len(self._records.arms)), np.nan)
        outcomes = unknown.copy()
        outcomes[np.arange(len(rows)), arm] = self._records.outcome[rows]
        return Cohort(
            coding=self.coding,
            columns=self.coding.columns(recorded),
            outcomes=outcomes,
            means=unknown,
            readings=_by_arm(self._records, rows),
            arm=arm,
            arm_share=self._arm_share[rows],
            censored=None if self._records.censored is None else self._records.censored[rows],
            exposure=None if self._records.exposure is None else self._records.exposure[rows],
            recorded=recorded,
        )
