"""`manifest.json`: what a folder holds, and whether a study is the one that made it."""

import hashlib
import json
import os
import platform
import re
import sys
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from simtrial.contracts import Policy, Setting
from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.protocol.plan import Plan
from simtrial.study.definition import Study, plans_of
from simtrial.study.editing import as_data
from simtrial.study.objects import identity_of

FILE_NAME = "manifest.json"
FORMAT_VERSION = 3
DISTRIBUTION = "active-simtrial"
_PACKAGES = (DISTRIBUTION, "numpy", "scipy", "scikit-learn", "pandas", "pyarrow", "simpy", "numba")
# These say how much of a study is run and stored, and what its pages call things. They change no trial.
_EXTENT = ("replicates", "keep_events", "title", "units")
_TEXT_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')

Manifest = dict[str, Any]

# Slow to look up, and an upgrade changes no code that is already loaded.
version = cache(metadata.version)


def describe(study: Study) -> Manifest:
    plans = plans_of(study)
    return {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "study": as_data(study),
        "fingerprint": _fingerprint(plans),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        "data_sha256": {plan.account.source: plan.account.sha256 for plan in plans if plan.account},
        "variants": [_describe_variant(plan) for plan in plans],
        "objects": _objects_in(study),
        "tables": [],
    }


def files_of(study: Study, folder: Path) -> dict[str, str]:
    """The way from the folder to each file that the study names, in case they all move together."""
    ways = {}

    def note(path: object) -> str:
        with suppress(ValueError):  # On Windows, no way leads to another drive.
            ways[str(path)] = Path(os.path.relpath(str(path), folder)).as_posix()
        return ""

    def note_kind(family: str, kind: type) -> str:
        source = kinds.name_of(family, kind).rpartition(":")[0]
        return note(source) if source.endswith(".py") else ""

    as_data([plan.study for plan in plans_of(study)], note, note_kind, name_object=lambda _: "")
    return ways


def encoded(manifest: Manifest) -> bytes:
    """JSON has no infinity, which a monitor's bound may be. Its readers take too large a number for one."""
    text = json.dumps(manifest, indent=1, ensure_ascii=False)
    return _TEXT_OR_INFINITY.sub(lambda match: match[1] or "1e999", text).encode()


def read(folder: Path) -> Manifest | None:
    """Reads a folder's manifest, or gives None if it holds none of ours."""
    try:
        manifest = json.loads((folder / FILE_NAME).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if not (isinstance(manifest, dict) and {"format_version", "fingerprint", "variants"} <= set(manifest)):
        return None
    if manifest["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder} holds results of format {manifest['format_version']}, and this simtrial reads "
            f"formats up to {FORMAT_VERSION}. Upgrade simtrial."
        )
    return manifest


def variant_of(manifest: Manifest, name: str | None) -> dict[str, Any]:
    """A variant's entry. Its name may be left out where there is no grid."""
    variants: dict[str, dict[str, Any]] = {each["name"]: each for each in manifest["variants"]}
    if name is None and len(variants) == 1:
        return next(iter(variants.values()))
    if name not in variants:
        raise InputError(f"name one of this run's variants. {suggest(name or '', variants)}")
    return variants[name]


def identity(manifest: Manifest) -> str:
    """The study's identity. Trials can share a folder if and only if they share it."""
    return f"{manifest['versions'][DISTRIBUTION]} {manifest['format_version']} {manifest['fingerprint']}"


def other_release(manifest: Manifest) -> str | None:
    """The release that made a folder, unless it is this one."""
    made_by: str = manifest["versions"][DISTRIBUTION]
    is_this = (made_by, manifest["format_version"]) == (version(DISTRIBUTION), FORMAT_VERSION)
    return None if is_this else made_by


def repeat_the_command(manifest: Manifest | None) -> str:
    """The start of a sentence on how to finish or mend a folder, which only its own release can do."""
    made_by = manifest and other_release(manifest)
    return "Repeat the run's command" + (f" with simtrial {made_by}" if made_by else "")


def difference(stored: Manifest, wanted: Manifest) -> str | None:
    """Why the two differ in their identity, or None if they do not."""
    if identity(stored) == identity(wanted):
        return None
    if made_by := other_release(stored):
        return f"it was made by simtrial {made_by}"
    if set(stored["data_sha256"].values()) != set(wanted["data_sha256"].values()):
        return "it was made from a different data file"
    before, now = (_without_extent(manifest["study"]) for manifest in (stored, wanted))
    return _first_difference(before, now, "") or "a plug-in's code, or a file that it names, has changed"


def _without_extent(study: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in study.items() if key not in _EXTENT}


def _first_difference(before: Any, now: Any, key: str) -> str | None:
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return None if before == now else f"it has {key} = {str(before)[:60]}, and this study {str(now)[:60]}"
    if key == "policies" and list(before) != list(now):
        return f"it has the policies {', '.join(before)}"
    found = (_first_difference(before.get(k), now.get(k), f"{key}.{k}".lstrip(".")) for k in before | now)
    return next(filter(None, found), None)


def _describe_variant(plan: Plan) -> dict[str, Any]:
    return {
        "name": plan.variant,
        "grid": plan.grid_values,
        "study": as_data(plan.study) | {"patients": plan.setting.patients, "checkpoints": plan.checkpoints},
        "arms": list(plan.setting.arms),
        "covariates": as_data({name: levels or [] for name, levels in plan.coding.levels.items()}),
        "hidden": plan.hidden,
        "dropout_unseen": list(plan.dropout_model.unseen),
        "outcome": as_data(outcome := plan.setting.outcome),
        "measure_names": {measure: outcome.measure_name(measure) for measure in outcome.measures},
        "visits": [
            {"name": visit.name, "day": visit.day, "outcome": as_data(visit.outcome)}
            for visit in plan.setting.visits
        ],
        "second": _describe_second(plan.setting),
        "has_delta": bool(plan.setting.costs.any()),
        "folds": plan.source.fold_count,
        "truth_varies_by": plan.source.truth_varies_by(),
        "monitors": {name: as_data(plan.monitor_of(policy)) for name, policy in plan.study.policies.items()},
        "analyses": {name: _describe_analysis(plan, policy) for name, policy in plan.study.policies.items()},
        "eligibilities": {name: as_data(each.own_eligibility) for name, each in plan.study.policies.items()},
        "traits": {name: asdict(policy.traits()) for name, policy in plan.study.policies.items()},
        "account": asdict(plan.account) if plan.account else None,
    }


def _describe_second(setting: Setting) -> dict[str, Any] | None:
    if not (second := setting.second):
        return None
    return {"arms": list(second.arms), "after": setting.visits[second.after].name, "who": as_data(second.who)}


def _describe_analysis(plan: Plan, policy: Policy) -> dict[str, Any]:
    analysis = plan.analysis_of(policy)
    facts = {
        name: getattr(analysis, name)
        for name in ("test", "measure", "level", "sides", "margin", "direction", "adjusted_for")
    }
    return facts | {
        "factors": [term.name for term in analysis.factors],
        "dropout_covariates": [] if analysis.uses_readings else list(plan.dropout_model.covariates),
    }


def _objects_in(study: Study) -> list[str]:
    """Python objects, such as a DataFrame or a model, which JSON can only name."""
    names = []

    def note(thing: object) -> str:
        names.append(getattr(thing, "__name__", type(thing).__name__))
        return ""

    as_data(study, name_object=note)
    return names


def _fingerprint(plans: list[Plan]) -> str:
    """A digest that changes with whatever changes a trial, but not when files are only moved."""
    variants = [
        (
            plan.variant,
            plan.account and plan.account.sha256,
            _without_extent(as_data(plan.study, _file_digest, _kind_digest)),
        )
        for plan in plans
    ]
    return hashlib.sha256(json.dumps(variants).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    if not path.is_file():
        return path.name
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _kind_digest(family: str, kind: type) -> str:
    if (name := kinds.name_of(family, kind)) in kinds.installed(family):
        return name
    source = getattr(sys.modules.get(kind.__module__), "__file__", None)
    if source and kind.__module__ != "__main__":
        return kind.__qualname__ + _file_digest(Path(source))
    # A notebook has no file, and a script's changes with every edit to the study that it builds.
    return identity_of(kind)
