"""A study's assumptions in words, stored when it runs: to word them takes its data and its plug-ins."""

import json
from collections.abc import Iterator
from pathlib import Path

from simtrial.errors import InputError, RunError
from simtrial.planning.large_trial import LargeTrial
from simtrial.protocol.plan import Plan
from simtrial.report.protocol.assumptions import assumptions, quoted
from simtrial.results.folder import write_whole
from simtrial.results.grid_words import key_in_words
from simtrial.results.logs import stored_json
from simtrial.results.wording import listing
from simtrial.study.definition import Study, plans_of

FILE_NAME = "assumptions.json"


def write_premises(folder: Path, study: Study) -> None:
    plans = plans_of(study)
    try:
        sentences = [*_of_plan(plans[0]), *_of_grid(plans)]
    except (InputError, RunError):
        return  # A population that cannot give a large sample must not cost its trials their report.
    write_whole(folder / FILE_NAME, json.dumps(sentences, indent=1).encode())


def stored_premises(folder: Path) -> list[str]:
    return list(stored_json(folder / FILE_NAME) or ())


def _of_plan(plan: Plan) -> Iterator[str]:
    policies = plan.study.policies
    if not plan.source.knows_truth:
        yield (
            "A finished trial's patients are offered in a random order. Whoever is enrolled keeps the arm "
            "and the outcome that they really had, and each rule is scored on patients whom it has not seen."
        )
        yield f"The covariates are {listing(list(plan.coding.levels))}."
        return
    truth = LargeTrial(plan, plan.analysis_of(next(iter(policies.values()))))
    holders: dict[str, dict[str, None]] = {}
    for name in policies:
        for sentence in assumptions(truth, name):
            holders.setdefault(sentence, {})[quoted(name)] = None
    for sentence, names in holders.items():
        yield sentence if len(names) == len(policies) else f"For {listing([*names])}: {sentence}"


def _of_grid(plans: list[Plan]) -> Iterator[str]:
    tried = []
    for key in plans[0].grid_values:
        values = dict.fromkeys(str(plan.grid_values[key]) for plan in plans)
        tried.append(f"{key_in_words(key)} ({listing([*values], ' or ')})")
    if tried:
        yield f"The study varies {listing(tried)}. This list holds for the first value of each."
