"""Measure the estimates after a group-sequential test, and the error rates of trials with rare responses."""

from measured import Rows, main, mean, percent, run

import simtrial

LOOKS = {"shares": [0.25, 0.5, 0.75, 1]}
SEQUENTIAL = {"kind": "group-sequential", "spending": "pocock", "looks": LOOKS}
EVERYONE = {"kind": "everyone", "estimator": "glm"}
MONTHS = {"kind": "survival", "per": "month", "horizon": 12}


def study(
    trials: int, control: object, treated: object, outcome: object = "normal", **keys
) -> simtrial.Study:
    arms = {"control": control, "treated": treated}
    population = {"kind": "formula", "covariates": {"x": "normal"}, "outcome": outcome, "arms": arms}
    defaults = {"patients": 160, "policies": {"everyone": EVERYONE}, "rule": False, "keep_events": 0}
    return simtrial.Study(seed=21, replicates=trials, population=population, **defaults | keys)


def estimates(trials: int = 1000) -> Rows:
    """Pocock's bounds stop early most often, and so bias the plain estimate most."""
    yield [
        *("truth", "rejects", "`estimate` too high", "interval too high", "interval too low"),
        *("`estimate_with_overrun` too high", "bias of `estimate`", "bias with overrun"),
    ]
    delayed = {"monitor": SEQUENTIAL, "operations": {"outcome_delay": 20, "sites": [{"arrivals": 1}]}}
    by_events = {"monitor": SEQUENTIAL | {"looks": {"events": [10, 20, 30, 40]}}, "patients": 100}
    futility = {"monitor": SEQUENTIAL | {"futility": [0, 0.5, 1]}}
    for name, truth, *arms, keys in (
        ("no effect", 0, 0, 0, delayed),
        ("0.2 SD", 0.2, 0, 0.2, delayed),
        ("0.5 SD", 0.5, 0, 0.5, delayed),
        ("0.5 SD, with `sd` given", 0.5, 0, 0.5, delayed | {"monitor": SEQUENTIAL | {"sd": 1}}),
        ("0.2 SD, with futility bounds", 0.2, 0, 0.2, delayed | futility),
        ("0.3 SD, by ANCOVA", 0.3, "x", "x + 0.3", delayed | {"analysis": {"adjust": "all"}}),
        ("risks of 3% and 10%", 0.07, 0.03, 0.1, "binary", delayed),
        ("hazard ratio 0.5, 40 events", 0.5, 0.1, 0.05, MONTHS, by_events),
    ):
        rows = run(study(trials, *arms, **keys), name).trials
        ours, plain = rows["estimate"], rows["estimate_with_overrun"]
        # A ratio may be 0, so it has no mean on its own scale.
        biases = ["", ""] if keys is by_events else [mean(ours - truth), mean(plain - truth)]
        flags = rows["rejected"], ours > truth, rows["estimate_lower"] > truth, rows["estimate_upper"] < truth
        yield [name, *map(percent, (*flags, plain > truth)), *biases]


def rare_responses(trials: int = 600) -> Rows:
    """3% respond on both arms, which are allocated 1:3."""
    yield ["design", "dropout", "the treatment wins", "the control wins"]
    for name, keys in (
        ("one test, 400 patients", {"patients": 400}),
        (
            "`bayesian`, four looks, 300 patients",
            {"patients": 300, "monitor": {"kind": "bayesian", "looks": LOOKS}},
        ),
    ):
        for dropout in (0.1, "0.1 + 0.001 * (x > 0)"):
            operations = {"dropout": dropout, "randomization": {"ratio": [1, 3]}}
            design = study(trials, 0.03, 0.03, "binary", operations=operations, **keys)
            rows = run(design, f"{name}, {dropout}").trials
            wins = rows.get("rejected:control")
            yield [
                name,
                f"`{dropout}`",
                percent(rows["rejected:treated"]),
                "" if wins is None else percent(wins),
            ]


TABLES = (estimates, rare_responses)

if __name__ == "__main__":
    main(TABLES)
