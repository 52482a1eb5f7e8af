"""Fits a study to the goals before a search: one test for all its designs, and no work that is not needed."""

from simtrial.contracts import Analysis
from simtrial.errors import InputError
from simtrial.planning.floor import floors
from simtrial.planning.goals import Demands, Remark
from simtrial.protocol.messages import about
from simtrial.results.claims import WHO_BENEFITS
from simtrial.study.definition import Study, plans_of


def framed(study: Study, demands: Demands) -> tuple[Study, list[Remark]]:
    """The study to search, and the remarks that the answer owes the user.

    Of several goals for regret, give the easiest, since one that is out of reach is refused.
    """
    plans = plans_of(study)
    needs_rule = demands.epsilon is not None or demands.claim in WHO_BENEFITS
    if needs_rule and not study.rule:
        option = "--epsilon" if demands.epsilon else f"--claim {demands.claim}"
        raise InputError(f"{option} asks who benefits, which rule = false skips. Remove that key.")
    remarks = floors(study, demands.epsilon) if demands.epsilon else []
    if demands.power is None:
        return study, remarks
    remarks += [Remark("pilot_effect")] * any(plan.account for plan in plans)
    if demands.claim not in WHO_BENEFITS and any(
        (plan.setting.costs < 0).any() and not plan.analyses[False].margin for plan in plans
    ):
        remarks.append(Remark("delta_is_no_margin"))
    if not (needs_rule or "rule" in study.model_fields_set or any(plan.study.confirmatory for plan in plans)):
        study = study.replace({"rule": False})
    if _has_unlike_tests(study):
        measure, *others = {plan.analyses[True].measure for plan in plans}
        with about("with no [analysis], every design is adjusted for all the covariates"):
            study = study.replace({"analysis": Analysis(adjust="all", measure=None if others else measure)})
        remarks.append(Remark("adjusted_alike"))
    return study, remarks


def _has_unlike_tests(study: Study) -> bool:
    """Whether some designs would be adjusted and others not, though the study asks for neither."""
    is_adjusted = {
        bool(plan.analysis_of(policy).adjusted_for)
        for plan in plans_of(study)
        for policy in plan.study.policies.values()
        if plan.study.analysis is None
    }
    return len(is_adjusted) > 1
