"""Each design's test in words, and whether the designs of a run share one."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from simtrial.results.claims import compared_in
from simtrial.results.looks import monitor_of, shows_power
from simtrial.results.manifest import Manifest
from simtrial.results.measure import Row
from simtrial.results.wording import listing, over_variants

MOST_TERMS_NAMED = 8


def analysis_of(variant: dict[str, Any], policy: str) -> dict[str, Any] | None:
    """A policy's analysis, from a variant's entry in the manifest. Releases before 1.2.0 recorded none."""
    analysis: dict[str, Any] | None = variant.get("analyses", {}).get(policy)
    return analysis


def measure_name(variant: dict[str, Any]) -> str | None:
    """The measure of `estimate`, which all of a variant's policies share."""
    if not (analysis := analysis_of(variant, next(iter(variant["study"]["policies"])))):
        return None
    return str(variant.get("measure_names", {}).get(analysis["measure"], analysis["measure"]))


def is_ratio(variant: dict[str, Any]) -> bool:
    return " ratio" in (measure_name(variant) or "")


def level_of(variant: dict[str, Any], policy: str) -> float | None:
    """The one-sided level of a policy's verdict, or None if its monitor's own bounds or rule decide."""
    level = (analysis_of(variant, policy) or {}).get("level")
    if not (monitor := monitor_of(variant, policy)):
        return level
    has_own_bounds = any(bound not in ("spend", math.inf) for bound in monitor.get("efficacy") or ())
    return monitor.get("alpha", level) if "spending" in monitor and not has_own_bounds else None


def analyses_in(manifest: Manifest, summary: pd.DataFrame) -> list[str]:
    """A sentence or two for each analysis in a run, which names the designs that have it."""
    rows = {(row["variant"], row["policy"]): row for row in summary.to_dict("records")}
    by_variant = {}
    for variant in manifest["variants"]:
        sharing: dict[str, list[str]] = {}
        for name in variant["study"]["policies"] if shows_power(variant) else ():
            row, analysis = rows.get((variant["name"], name)), analysis_of(variant, name)
            if row and row["replicates"] and analysis:
                sharing.setdefault(_described(analysis, variant, row), []).append(f"“{name}”")
        if sharing:
            by_variant[variant["name"]] = [f"For {listing(names)}: {text}" for text, names in sharing.items()]
    return over_variants(by_variant)


def _described(analysis: dict[str, Any], variant: dict[str, Any], row: Row) -> str:
    terms = analysis["adjusted_for"]
    named = listing(terms) if len(terms) <= MOST_TERMS_NAMED else f"{len(terms)} covariates"
    adjustment = f"adjusted for {named}" if terms else "unadjusted"
    test = f"{analysis['test']}, {adjustment}; {_weights(analysis, variant, row)}"
    return f"{test}. {_verdict(analysis, variant, row['policy'])}."


def _weights(analysis: dict[str, Any], variant: dict[str, Any], row: Row) -> str:
    if not row["weighted"]:
        return "unweighted"
    monitor, dropout = monitor_of(variant, row["policy"]) or {}, analysis["dropout_covariates"]
    causes = {
        "enrollment": row["turned_away"],
        "the arm given": variant["traits"][row["policy"]]["picks_arms"] or monitor.get("allocation"),
        f"giving an outcome (estimated from {listing(dropout)})": dropout,
    }
    named = listing([cause for cause, applies in causes.items() if applies]) or "enrollment and the arm given"
    return f"weighted by the inverse chance of {named}"


def _verdict(analysis: dict[str, Any], variant: dict[str, Any], policy: str) -> str:
    level, monitor = level_of(variant, policy), monitor_of(variant, policy)
    sides, margin, measure = analysis["sides"], analysis["margin"], measure_name(variant)
    aim = f"non-inferiority at a margin of {margin:g}" if margin else "superiority"
    if monitor and level is None:
        return f"It estimates the {measure}. The {monitor['kind']} monitor judges {aim} by its own bounds"
    sided = "one-sided" if sides == 1 else "two-sided"
    text = f"It tests the {measure} for {aim}, {sided} at {100 * sides * (level or 0):.4g}%"
    text += " over all the arms" * (len(compared_in(variant)) > 2)
    if monitor:
        text += f", spent over the looks of its {monitor['kind']} monitor"
        text += f", which takes the standard deviation to be {monitor['sd']:g}" if "sd" in monitor else ""
    return text


def unlike_tests(trials: pd.DataFrame, variant: dict[str, Any]) -> Iterator[str]:
    """Warns where a lead in power may come from the test, and not from the design."""
    if "rejected" not in trials or not shows_power(variant):
        return
    names = list(variant["study"]["policies"])
    adjusted = [name for name in names if _is_adjusted(trials, variant, name)]
    if 0 < len(adjusted) < len(names):
        yield (
            f"The test of {listing(adjusted)} adjusts for the covariates, and that of "
            f"{listing([name for name in names if name not in adjusted])} does not. So a lead in power may "
            "be due to the analysis alone, and the designs are not ranked by it. Add an [analysis] to the "
            "study, to give them all one test."
        )
    if len({level_of(variant, name) for name in names} - {None}) > 1:
        yield (
            "The designs test at different levels, so they are not ranked by power. Set `alpha` in "
            "[analysis], and in no monitor."
        )


def _is_adjusted(trials: pd.DataFrame, variant: dict[str, Any], policy: str) -> bool:
    if analysis := analysis_of(variant, policy):
        return bool(analysis["adjusted_for"])
    # Before 1.2.0 an adaptive policy's test was adjusted, unless it was the log-rank test.
    return variant["traits"][policy]["adaptive"] and not trials.filter(["events"]).notna().any(axis=None)
