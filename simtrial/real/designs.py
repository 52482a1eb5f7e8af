"""Find the one design that a real trial follows."""

from pathlib import Path

from simtrial.contracts import Policy
from simtrial.errors import InputError, suggest
from simtrial.protocol.plan import Plan
from simtrial.study.definition import Study, plans_of


def chosen_design(study: Study | str | Path, policy: str | None, variant: str | None) -> tuple[Plan, Policy]:
    """A name may be left out where the study has only one."""
    plans = {
        plan.variant: plan for plan in plans_of(study if isinstance(study, Study) else Study.from_file(study))
    }
    plan = plans[_chosen("variant", variant, list(plans))]
    if plan.source.fold_count:
        raise InputError(
            "the study is a replay, whose patients keep the arms that they had. Give the population "
            'the kind "fitted", and the size and randomization of the trial.'
        )
    return plan, plan.study.policies[_chosen("policy", policy, list(plan.study.policies))]


def _chosen(noun: str, name: str | None, names: list[str]) -> str:
    if name is None and len(names) > 1:
        raise InputError(f"a trial follows one {noun}, so name it with --{noun}. {suggest('', names)}")
    if name is not None and name not in names:
        raise InputError(f"the study has no {noun} {name!r}. {suggest(name, names)}")
    return name or names[0]
