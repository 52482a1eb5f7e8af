"""What a reader must know before trusting a run's figures."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from simtrial.results.manifest import Manifest

FEW_REPLICATES = 30
FEW_REPLAY_ROUNDS = 10
MOST_VARIANTS_NAMED = 3


def notes_on(manifest: Manifest, trials: pd.DataFrame) -> list[str]:
    notes = [] if manifest["complete"] else ["This run is unfinished. Repeat its command to complete it."]
    if trials.empty:
        return notes
    variants_by_note: dict[str, list[str]] = {}
    by_variant = dict(list(trials.groupby("variant")))
    for variant in manifest["variants"]:
        if variant["name"] in by_variant:
            for note in _notes(variant, by_variant[variant["name"]]):
                variants_by_note.setdefault(note, []).append(variant["name"])
    for note, names in variants_by_note.items():
        where = "; ".join(names) if len(names) <= MOST_VARIANTS_NAMED else f"{len(names)} variants"
        notes.append(note if len(names) == len(by_variant) else f"{note} [{where}]")
    return notes


def _notes(variant: dict[str, Any], trials: pd.DataFrame) -> Iterator[str]:
    replicates = trials["replicate"].nunique()
    if replicates == 1:
        yield "With one replicate, Monte Carlo error is unknown. Raise the number of replicates."
    elif replicates < (FEW_REPLAY_ROUNDS if variant["folds"] else FEW_REPLICATES):
        yield f"With only {replicates} replicates, the Monte Carlo errors are themselves rough."
    if variant["folds"] == 1:
        yield "With folds = 1 the same patients teach and score the rule, so every value is optimistic."
    if len({site.get("case_mix") for site in variant["study"]["operations"]["sites"]}) > 1:
        yield (
            "Regret, value and the true effect pool the sites' case mixes as a conventional trial would meet "
            "them. A longer trial meets another mix if sites open late or their rates change."
        )
    policies = variant["study"]["policies"]
    reference = next(iter(policies))
    for name, own in trials.groupby("policy", sort=False):
        yield from _trial_notes(str(name), own)
        traits = variant["traits"][name]
        if traits["adaptive"] and (idle := int((own["turned_away"] == 0).sum())) * 2 > len(own):
            yield (
                f"{name} turned nobody away in {idle} of {len(own)} trials, which were conventional ones. "
                "A run-in that is long, or waits on late outcomes, can do that."
            )
        if traits["size_dependent"] and len(variant["study"]["checkpoints"]) > 1:
            yield f"{name} plans by the trial's size, so its checkpoints are only interim looks."
        if traits["adaptive"] and policies[name]["estimator"] != policies[reference]["estimator"]:
            yield (
                f"{name} and the reference, {reference}, differ in their estimator, so not all of the "
                "difference between them is due to enrollment."
            )


def _trial_notes(name: str, trials: pd.DataFrame) -> Iterator[str]:
    short = trials[trials["stop_reason"] != "patients"]
    if len(short):
        reasons = ", ".join(
            f"{reason} {count}" for reason, count in short["stop_reason"].value_counts().items()
        )
        yield (
            f"{name} stopped short in {len(short)} of {len(trials)} trials ({reasons}), "
            f"with {short['enrolled'].mean():.0f} enrolled on average."
        )
    for obstacle in sorted(trials["effect_note"].dropna().unique()):
        yield f"{name} gives no estimate of the population's average effect where {obstacle}."
    if unscored := int(trials["value"].isna().sum()):
        yield (
            f"{name} has no value in {unscored} folds, where no held-out patient had the arm that its rule "
            "chose. Use fewer folds."
        )
