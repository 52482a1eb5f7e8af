"""Why a design cannot make a claim at any size: from what it declares, or else from its trials."""

import pandas as pd

from simtrial.analysis import heterogeneity, rule_value
from simtrial.analysis.estimates import effect_column
from simtrial.errors import InputError, suggest
from simtrial.planning.candidates import Candidate, candidates_in
from simtrial.planning.goals import Remark
from simtrial.results.claims import ANY, DIFFERS_LEVEL, SUBGROUP_CLAIMS, WHO_BENEFITS, Claim
from simtrial.results.monte_carlo import standard_error
from simtrial.study.definition import Study

NEARLY_ALL = 0.9
BUILT_IN = ("policies.", "monitors.")


def check_claim(study: Study, claim: str | None) -> None:
    """Refuses a claim that none of the study's designs can make. None stands for the default claim."""
    candidates, name = candidates_in(study, ()), ANY if claim is None else str(claim)
    # A plug-in may allow a test without declaring so. Unless a claim is named, its trials decide.
    if claim is None and not all(map(_is_built_in, candidates)):
        return
    control = candidates[0].first.setting.compared[0]
    arms = dict.fromkeys(arm for each in candidates for arm in each.first.setting.compared[1:])
    if name not in (names := [ANY, *arms, *SUBGROUP_CLAIMS, *WHO_BENEFITS]):
        cause = (
            "that is the control, whose wins do not count" if name == control else "there is no such claim"
        )
        raise InputError(f"--claim {name}: {cause}. {suggest(name, names)}")
    if name in SUBGROUP_CLAIMS and name not in arms and not any(each.remit.subgroups for each in candidates):
        raise InputError(
            f"--claim {name}: no design tests a subgroup beside the whole population. Give one the monitor "
            "`enrichment`, or use --claim any."
        )
    if all(causes := [_declared(each, name) for each in candidates]):
        raise InputError(f"{'--power' if claim is None else f'--claim {name}'}: {causes[0]}")


def _is_built_in(candidate: Candidate) -> bool:
    parts = candidate.first.study.policies[candidate.policy], candidate.monitor
    return all(type(each).__module__.startswith(BUILT_IN) for each in parts if each is not None)


def _declared(candidate: Candidate, name: str) -> str | None:
    policy = f"the policy {candidate.policy!r}"
    if name in WHO_BENEFITS and candidate.first.setting.second:
        return (
            "a trial with two stages is not sized for this claim. Use --claim any, or --epsilon for its rule."
        )
    if name in WHO_BENEFITS:
        fewest = (heterogeneity if name == "differs" else rule_value).FEWEST_OUTCOMES
        if candidate.largest < fewest:
            return f"it needs at least {fewest} outcomes. Raise `patients`."
        if name != "rule" and not candidate.first.coding.levels:
            return "the patients have no covariates by which to differ. Add some to [population]."
    elif candidate.monitor and not (candidate.remit.compares_arms or candidate.remit.subgroups):
        return (
            f"the monitor of {policy} compares no arms. Choose another, such as `group-sequential`, or, if "
            "it is yours and does, declare Remit(compares_arms=True)."
        )
    if name != "differs" and not candidate.traits.positive_chance:
        return (
            f"{policy} may give a patient no chance of enrollment, so no test could speak for the "
            "population. Choose another, such as `frugal`, or, if it is yours and gives everyone a chance, "
            "declare Traits(positive_chance=True)."
        )
    return None


def obstacle_in(trials: pd.DataFrame, candidate: Candidate, claim: Claim) -> Remark | None:
    """What these trials of one size show to be in the claim's way, other than their size."""
    if claim.name == "subgroup" and not claim.subgroup:
        return Remark("no_subgroup")
    seen = trials.reindex(columns=["events", "effect_unweighted", "effect_note", "gain_note"])
    if (seen["events"].eq(0) | seen["effect_unweighted"].eq(0)).mean() > NEARLY_ALL:
        return Remark("no_events")
    notes = seen["gain_note" if claim.name in ("rule", "gain") else "effect_note"]
    if claim.name != "differs":
        if candidate.monitor and claim.name not in WHO_BENEFITS:
            if trials.filter(like="rejected:").isna().all(axis=None):
                return Remark("no_hypothesis")
        elif (notes.notna() & ~claim.made_in(trials)).mean() > NEARLY_ALL:
            return Remark("no_test", {"why": notes.dropna().iloc[0]})
    if claim.name == "differs":
        return Remark("only_by_chance") if claim.made_in(trials).mean() <= 2 * DIFFERS_LEVEL else None
    if claim.name in WHO_BENEFITS:
        if not (trials["regret_single_arm"] < 1e-12).all():
            return None
        if claim.name == "gain":
            return Remark("no_gain")
        return Remark("control_is_best") if _is_null(trials, candidate, claim, 0.0) else None
    if claim.subgroup and claim.name in (ANY, "subgroup"):
        return None
    # Only a difference's true value is stored, so nothing can be said of a margin on a ratio.
    if (claim.margin and candidate.analysis.is_ratio) or not _is_null(
        trials, candidate, claim, claim.margin or 0
    ):
        return None
    return Remark("beyond_margin" if claim.margin else "no_benefit")


def _is_null(trials: pd.DataFrame, candidate: Candidate, claim: Claim, margin: float) -> bool:
    """Whether every arm that the claim concerns is truly worse than the control by at least the margin."""
    plan, arms = candidate.first, tuple(claim.arms)
    tested = [arms.index(claim.name)] if claim.name in arms else range(1, len(arms))
    effects = trials.reindex(columns=[effect_column("effect_true", arms, arm) for arm in tested])
    leads = plan.sign * effects.to_numpy(float).T + margin
    if claim.name == "rule":
        leads -= (plan.setting.costs[1:] - plan.setting.costs[0])[:, None]
    if "replicate" in plan.source.truth_varies_by():
        return bool((leads <= 1e-9).mean() > NEARLY_ALL)
    # The trials share one truth, which each gives with Monte Carlo error.
    return all(each.mean() <= 2 * standard_error(each) + 1e-9 for each in leads)
