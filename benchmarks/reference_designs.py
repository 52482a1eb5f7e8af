"""Write as studies the designs whose figures other people's software has published."""

import math

EVERYONE = {"kind": "everyone", "estimator": "glm"}
MARKER = {"marker": {"kind": "normal"}}


def design(
    patients: int, arms: dict, monitor: dict, outcome: object = "normal", **operations: object
) -> dict:
    return {
        "patients": patients,
        "population": {"kind": "formula", "covariates": MARKER, "outcome": outcome, "arms": arms},
        "policies": {"conventional": EVERYONE},
        "operations": operations,
        "monitor": monitor,
    }


def delayed_effect() -> dict:
    ramp = [{"from": f"{month - 1} months", "rate": f"{26 * month / 9} / month"} for month in range(1, 10)]
    return design(
        468,
        {"control": "log(2) / 13", "treated": ["log(2) / 13", "0.58 * log(2) / 13"]},
        {"kind": "group-sequential", "looks": {"events": [252, 315]}},
        {"kind": "survival", "per": "month", "horizon": "2 years", "changes": ["6 months"]},
        sites=[{"arrivals": ramp}],
        dropout="5% / year",
    )


def four_looks() -> dict:
    """Return a design whose bounds are out of reach, so that every trial has each of its four looks."""
    events = [math.ceil(expected - 0.5) for expected in (22.3, 44.5, 66.8, 89.1)]
    return design(
        270,
        {"control": 0.03466, "treated": 0.01733},
        {"kind": "group-sequential", "looks": {"events": events}, "efficacy": [99] * 4},
        {"kind": "survival", "per": "month", "horizon": "1 year"},
        sites=[{"arrivals": "15 / month"}],
    )


def three_looks(effect: float, **keys: object) -> dict:
    monitor = {"kind": "group-sequential", "looks": {"outcomes": [150, 300, 450]}} | keys
    return design(450, {"control": 0, "treated": effect}, monitor)


def several_arms(best: float, others: float, **keys: object) -> dict:
    monitor = {
        "kind": "group-sequential",
        "looks": {"outcomes": [116, 232, 348]},
        "efficacy": [3.613, 2.555, 2.086],
        "futility": [0, 0],
    }
    arms = {"control": 0, "first": best, "second": others, "third": others}
    return design(348, arms, monitor | keys)


def response_adaptive(*risks: float) -> dict:
    monitor = {
        "kind": "bayesian",
        "looks": {"outcomes": list(range(300, 2001, 100))},
        "superiority": 0.9814318,
        "inferiority": 0.0185682,
        "equivalence": {"margin": 0.05, "probability": 0.9},
        "allocation": {"floor": 0.2},
    }
    arms = dict(zip("ABC", risks, strict=True))
    # At one arrival a day, about 100 outcomes are awaited at each look.
    study = design(2000, arms, monitor, "binary", outcome_delay=100, randomization="simple")
    return study | {"population": study["population"] | {"better": "lower"}}


def enrichment(effect: float, **keys: object) -> dict:
    monitor = {"kind": "enrichment", "looks": {"outcomes": [150, 300]}, "subgroup": "marker > 0"} | keys
    return design(300, {"control": 0, "treated": f"{effect} * (marker > 0)"}, monitor)
