"""The regret that no size can remove: that of the best rule on the covariates that a trial can see."""

import json
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from simtrial.analysis.rules import covered
from simtrial.contracts import Floats, Population
from simtrial.engine.threads import one_thread
from simtrial.errors import InputError
from simtrial.planning.candidates import Candidate, candidates_in
from simtrial.planning.goals import Remark
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.results.monte_carlo import standard_error
from simtrial.results.wording import listing
from simtrial.sources.fresh import FreshPatients
from simtrial.study.definition import Study, plans_of

PATIENTS = 20_000
"""This many teach the rule, and as many again score it."""


class Floor(NamedTuple):
    regret: float
    error: float
    """Its Monte Carlo standard error."""
    at_least: float
    """This allows for that error, and for what more patients could still teach the rule."""


def regret_floor(plan: Plan) -> Floor:
    """Learn a rule from many patients' true means, and score it on others.

    The same learner is then shown the hidden covariates too. What it still loses is its own fault.
    """
    sampler = FreshPatients(plan, cast(Population, plan.study.population), Streams(0, 0))
    patients = sampler.eligible(2 * PATIENTS, sampler.mix(plan.setting.patients), np.random.default_rng(0))
    net = plan.sign * patients.means - plan.setting.costs
    with one_thread():
        seen, sooner = (_losses(patients.x, net, count) for count in (PATIENTS, PATIENTS // 8))
        excess = seen - _losses(plan.full_coding.encode(patients.with_hidden()), net, PATIENTS)
    regret, error = float(excess.mean()), standard_error(excess)
    unlearned = 2 * max(float(sooner.mean() - seen.mean()), 0.0)
    return Floor(regret, error, regret - 3 * error - unlearned)


def _losses(x: Floats, net: Floats, count: int) -> Floats:
    """What the last `PATIENTS` lose under a rule that is learned from the first `count`."""
    from sklearn.ensemble import HistGradientBoostingRegressor  # Slow to import.
    from sklearn.linear_model import LinearRegression

    known, new, contrasts = x[:count], x[-PATIENTS:], net[:count] - net[:count, :1]
    # Trees follow a plane poorly, so they only correct one.
    plane = LinearRegression().fit(known, contrasts)
    expected, residuals = plane.predict(new), contrasts - plane.predict(known)
    for arm in range(1, net.shape[1]):
        trees = HistGradientBoostingRegressor(learning_rate=0.2, early_stopping=True, random_state=0)
        expected[:, arm] += trees.fit(known, residuals[:, arm]).predict(new)
    scored = net[-PATIENTS:]
    return np.asarray(scored.max(axis=1) - scored[np.arange(PATIENTS), expected.argmax(axis=1)])


def floors(study: Study, epsilon: float) -> list[Remark]:
    """Say what hidden covariates cost, and refuse an `epsilon` that they put out of every design's reach."""
    if not any(plan.hidden for plan in plans_of(study)):
        return []
    found = list(_by_design(study))
    if all(floor and floor.at_least > epsilon for floor, _ in found):
        floor, plan = min(((floor, plan) for floor, plan in found if floor), key=lambda each: each[0])
        raise InputError(
            f"--epsilon {epsilon:g}: no size can reach it. The trial cannot see "
            f"{listing(plan.hidden, ' or ')}, and the best rule on what it can see still has a regret of "
            f"about {floor.regret:.3g} ± {floor.error:.1g}. Raise --epsilon well above that, or give the "
            "trial a better measure of what is hidden."
        )
    return [
        Remark(
            "below_floor" if floor.at_least > epsilon else "floor",
            {"hidden": listing(plan.hidden, " or "), "where": f" [{plan.variant}]" * bool(plan.grid_values)}
            | floor._asdict(),
        )
        for floor, plan in dict(found).items()
        if floor and floor.at_least > 0
    ]


def left_out(candidate: Candidate, epsilon: float) -> Remark | None:
    """Say so if the patients outside a design's own eligibility put `epsilon` out of its reach."""
    for plan in candidate.plans.values():
        test = plan.study.policies[candidate.policy].own_eligibility
        if test is None or "replicate" in plan.source.truth_varies_by():
            continue
        sampler = FreshPatients(plan, cast(Population, plan.study.population), Streams(0, 0))
        patients = sampler.eligible(PATIENTS, sampler.mix(plan.setting.patients), np.random.default_rng(0))
        net = plan.sign * patients.means - plan.setting.costs
        losses = (net.max(axis=1) - net[:, 0]) * ~covered(patients, test)
        regret, error = float(losses.mean()), standard_error(losses)
        if regret - 3 * error > epsilon:
            return Remark("left_out", {"test": test.text, "regret": regret, "error": error})
    return None


def _by_design(study: Study) -> Iterator[tuple[Floor | None, Plan]]:
    """Each design's highest floor over the assumptions, with the plan that has it."""
    known: dict[str, tuple[Floor | None, Plan]] = {}
    for candidate in candidates_in(study, study.assumptions):
        plans = candidate.plans.values()
        key = json.dumps([candidate.population, [plan.setting.costs.tolist() for plan in plans]])
        if key not in known:
            # A truth that is drawn for each replicate has no one floor.
            fixed = [
                each for each in plans if each.hidden and "replicate" not in each.source.truth_varies_by()
            ]
            own = [(regret_floor(plan), plan) for plan in fixed]
            known[key] = max(own, key=lambda each: each[0].at_least) if own else (None, candidate.first)
        yield known[key]
