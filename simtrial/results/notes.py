"""What a reader must know before trusting a run's figures."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from simtrial.analysis.estimates import effect_column
from simtrial.protocol.dropout import OUTCOME
from simtrial.results.analyses import unlike_tests
from simtrial.results.claims import compared_in, own_eligibility
from simtrial.results.columns import stopped_short
from simtrial.results.looks import monitor_of, notes_on_looks
from simtrial.results.manifest import Manifest, repeat_the_command
from simtrial.results.measure import measure_of
from simtrial.results.summary import has_case_mixes, has_own_truths
from simtrial.results.wording import listing, over_variants

_OWN_MIX = (
    "The sites differ in case mix. Each trial's true effect, like its estimate, is that in the mix of "
    "patients that it screened. Regret and value refer to the mix that a conventional trial of that "
    "checkpoint's size would meet."
)
_POOLED_MIX = (
    "Regret, value and the true effect pool the sites' case mixes as a conventional trial of full size would "
    "meet them. A trial that met another mix estimates another effect, which lowers its coverage."
)
_DRAWN_TRUTHS = (
    "Each replicate draws its own truth from those that the data leave open, and its bias and coverage refer "
    "to that truth. Every mean and share, power included, is an average over these truths."
)


def notes_on(manifest: Manifest, trials: pd.DataFrame) -> list[str]:
    unfinished = f"This run is unfinished. {repeat_the_command(manifest)} to complete it."
    notes = [] if manifest["complete"] else [unfinished]
    if trials.empty:
        return notes
    by_variant = dict(list(trials.groupby("variant")))
    begun = [each for each in manifest["variants"] if each["name"] in by_variant]
    return notes + over_variants(
        {each["name"]: _notes(manifest, each, by_variant[each["name"]]) for each in begun}
    )


def _notes(manifest: Manifest, variant: dict[str, Any], trials: pd.DataFrame) -> Iterator[str]:
    measure, replicates = measure_of(variant), trials["replicate"].nunique()
    if replicates == 1:
        yield "With one replicate, Monte Carlo error is unknown. Raise the number of replicates."
    elif replicates < measure.few_replicates:
        yield f"With only {replicates} replicates, the Monte Carlo errors are themselves rough."
    if has_case_mixes(variant):
        yield _OWN_MIX if has_own_truths(manifest, variant) else _POOLED_MIX
    if "replicate" in variant.get("truth_varies_by", ()):
        yield _DRAWN_TRUTHS
    yield from _unseen(variant, has_rule=measure.has_rule)
    policies = variant["study"]["policies"]
    reference = next(iter(policies))
    by_policy = {str(name): own for name, own in trials.groupby("policy", sort=False)}
    yield from measure.notes(by_policy)
    monitored: dict[str, list[str]] = {}
    for name, own in by_policy.items():
        for note in notes_on_looks(own, variant, name):
            monitored.setdefault(note, []).append(name)
    yield from (f"For {listing(names)}, {note}" for note, names in monitored.items())
    yield from unlike_tests(trials, variant)
    for name, own in by_policy.items():
        if test := own_eligibility(variant, name):
            yield (
                f"{name} enrolls only patients with {test}, so its effect, test and claims are about them "
                "alone." + " Its rule gives the others the control, and is scored on all." * measure.has_rule
            )
        if subgroup := (monitor_of(variant, name) or {}).get("subgroup"):
            yield (
                f"{name} estimates the effect in all the eligible, from those who came before it narrowed, "
                f"even where its claim is for the subgroup {subgroup}."
            )
        yield from _stopped_short(name, own)
        yield from _missing_effects(name, own, compared_in(variant))
        traits = variant["traits"][name]
        only_selects = traits["adaptive"] and not (
            traits["picks_arms"] or monitor_of(variant, name) or own["stop_reason"].eq("policy").any()
        )
        if only_selects and (idle := int((own["turned_away"] == 0).sum())) * 2 > len(own):
            yield (
                f"{name} turned nobody away in {idle} of {len(own)} trials, which were conventional ones. "
                "A run-in that is long, or waits on late outcomes, can do that."
            )
        if traits["size_dependent"] and len(variant["study"]["checkpoints"]) > 1:
            yield f"{name} plans by the trial's size, so its checkpoints are only interim looks."
        if (
            traits["adaptive"]
            and measure.has_rule
            and policies[name]["estimator"] != policies[reference]["estimator"]
        ):
            yield (
                f"{name} and the reference, {reference}, differ in their estimator, so not all of the "
                "difference between them is due to enrollment."
            )


def _unseen(variant: dict[str, Any], *, has_rule: bool) -> Iterator[str]:
    if has_rule and (hidden := variant.get("hidden")):
        yield (
            f"No rule can see {listing(hidden, ' or ')}. Regret is against each patient's truly best arm, so "
            "it need not fall to zero at any size."
        )
    if variant["study"]["operations"].get("adherence"):
        yield (
            "Some patients take another arm than their own. The analysis is by intention to treat, and the "
            "true effect is that of being assigned." + " Regret and value judge the arms as taken." * has_rule
        )
    if unseen := variant.get("dropout_unseen"):
        causes = listing(["the outcome itself" if name == OUTCOME else name for name in unseen])
        yield (
            f"Dropout depends on {causes}, which the analysis cannot see, so those who stay are unlike those "
            "who leave, and no weights can mend that. The true effect counts everyone: the bias and the "
            "interval's coverage show the harm, and more patients cannot remove a bias."
        )


def _stopped_short(name: str, trials: pd.DataFrame) -> Iterator[str]:
    short = trials[stopped_short(trials)]
    if len(short):
        reasons = ", ".join(
            f"{reason} {count}" for reason, count in short["stop_reason"].value_counts().items()
        )
        yield (
            f"{name} stopped short in {len(short)} of {len(trials)} trials ({reasons}), "
            f"with {short['enrolled'].mean():.0f} enrolled on average."
        )


def _missing_effects(name: str, trials: pd.DataFrame, arms: list[str]) -> Iterator[str]:
    for obstacle, own in trials.groupby("effect_note"):
        lacking = [
            arms[arm] for arm in range(1, len(arms)) if own[effect_column("effect", arms, arm)].hasnans
        ]
        of = "" if len(lacking) in (0, len(arms) - 1) else f" of {' or '.join(lacking)}"
        yield f"{name} gives no estimate of the population's average effect{of} where {obstacle}."
