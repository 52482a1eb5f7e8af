"""Runs a stored trial again, for what the folder does not keep: its rule, or its log."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from simtrial.engine.flow import Trial, conduct
from simtrial.engine.threads import one_thread
from simtrial.errors import InputError
from simtrial.evaluation.measures import Measures, measure
from simtrial.protocol.plan import Plan
from simtrial.results.manifest import Manifest, other_release, repeat_the_command
from simtrial.results.order import TrialKey
from simtrial.study.definition import Study, plans_of

_BRING_THE_STUDY = (
    "Make the study again in Python, and use what simtrial.run(study, folder) returns: "
    "it finds the trials finished."
)


def stored_plan(manifest: Manifest, variant: int, folder: Path) -> Plan:
    if manifest["objects"]:
        raise InputError(
            f"the stored study cannot be run again: it was given a Python object ({manifest['objects'][0]}), "
            f"and the folder holds only its name. {_BRING_THE_STUDY}"
        )
    text = json.dumps(manifest["variants"][variant]["study"])
    for old, way in manifest.get("files", {}).items():
        if not Path(old).exists() and (new := (folder / way).resolve()).exists():
            # A plug-in's file is followed by its class.
            for end in '":':
                text = text.replace(json.dumps(old)[:-1] + end, json.dumps(str(new))[:-1] + end)
    try:
        return plans_of(Study(**json.loads(text)))[0]
    except InputError as error:
        raise InputError(
            f"the stored study cannot be run again: {error} "
            f"If a file has moved, {repeat_the_command(manifest).lower()}. "
            f"Of a notebook's or a script's classes, the folder holds only the names. {_BRING_THE_STUDY}"
        ) from None


def repeat(
    manifest: Manifest, plan: Plan, key: TrialKey, stored: Mapping[Any, Any]
) -> tuple[Trial, Measures]:
    """Run one trial again, and make sure that it is the trial whose row was stored."""
    trial, measures = _measured(plan, key)
    if not same_trial(measures.row, stored):
        cause = "the data, a plug-in or a library has changed. Restore them"
        if made_by := other_release(manifest):
            cause = f"it was made by simtrial {made_by}, and a method may have changed. Use that release"
        raise InputError(
            f"this trial no longer comes out as it was stored: {cause}, or run the study into a new folder."
        )
    return trial, measures


def with_rule(plan: Plan, key: TrialKey) -> tuple[Trial, Measures]:
    """Run one trial of a plan that learns no rule, and learn it after all. The trial itself is the same."""
    return _measured(replace(plan, study=plan.study.model_copy(update={"rule": True})), key)


def _measured(plan: Plan, key: TrialKey) -> tuple[Trial, Measures]:
    with one_thread():
        trial = conduct(plan, list(plan.study.policies.values())[key.policy], key.replicate, key.fold)
        return trial, measure(trial)


def same_trial(one: Mapping[Any, Any], other: Mapping[Any, Any]) -> bool:
    """Whether two rows of `trials` agree, rounding aside."""
    names = ("screened", "enrolled", "days", "value", "effect_unweighted")
    return all(np.isclose(one[name], other[name], rtol=1e-6, atol=0, equal_nan=True) for name in names)


def covariate_types(manifest: Manifest) -> dict[str, pa.DataType]:
    """The same for all variants, so that `events/` opens as one table."""
    variants = [variant["covariates"] for variant in manifest["variants"]]
    return {
        name: pa.string() if any(levels.get(name) for levels in variants) else pa.float64()
        for covariates in variants
        for name in covariates
    }
