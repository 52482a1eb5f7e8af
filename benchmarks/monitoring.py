"""Measure the tables of docs/background/reproduced-designs.md, and those on monitors in
docs/background/monitors.md.

The rows that name other software hold its published figures. (A script called monitors.py would hide the
package.)
"""

from fractions import Fraction

import numpy as np
import pandas as pd
import reference_designs as designs
from measured import Rows, main, mean, percent, run

import simtrial
from simtrial.contracts import Bounds, obrien_fleming, pocock
from simtrial.parsing.calendar import DAYS_A_MONTH

RPACT, ADAPTR = "rpact 3.3.4", "adaptr 1.4.0"
SPENDING = {"O'Brien-Fleming": "obrien-fleming", "Pocock": "pocock"}


def simulate(name: str, study: dict, trials: int, *, has_logs: bool = False) -> pd.DataFrame:
    """Return a row a trial: its last look, which hypotheses that rejected, and the months to each look."""
    keys = {"seed": 15, "replicates": trials, "keep_events": trials * has_logs, "rule": False}
    results = run(simtrial.Study(**study | keys), name)
    looks = results.looks.assign(months=results.looks["days"] / DAYS_A_MONTH)
    last = looks[looks["look"] == looks.groupby("replicate")["look"].transform("max")]
    found = last.groupby("replicate")[["look", "enrolled", "events", "months"]].first()
    found = found.join(last.pivot(index="replicate", columns="hypothesis", values="decision") == "efficacy")
    found = found.join(looks.groupby(["replicate", "look"])["months"].first().unstack().add_prefix("months "))
    found["conclusion"] = results.trials.set_index("replicate")["conclusion"]
    if has_logs:
        narrowed = results.events.query("event == 'eligibility_narrowed'")["replicate"]
        found["narrowed"] = found.index.isin(narrowed)
    return found.assign(rejected=found["conclusion"] == "efficacy")


def months_to_looks(found: pd.DataFrame) -> str:
    return ", ".join(mean(months, 2) for _, months in found.filter(like="months ").items())


def bounds() -> Rows:
    yield ["spending", "information", "theirs", "ours"]
    for name, information, theirs in (
        ("O'Brien-Fleming", "1/3, 2/3, 1", "3.71030, 2.51143, 1.99305"),
        ("O'Brien-Fleming", "0.2, 0.4, 0.6, 0.8, 1", "4.87688, 3.35701, 2.68028, 2.28982, 2.03103"),
        ("Pocock", "1/3, 2/3, 1", "2.27943, 2.29491, 2.29594"),
        ("O'Brien-Fleming", "1/2, 1", "2.96259, 1.96860"),
        ("O'Brien-Fleming", "0.8, 1", "2.250, 2.025"),
    ):
        trial, spending = Bounds(np.array([0.5, 0.5])), pocock if name == "Pocock" else obrien_fleming
        shares = [float(Fraction(each)) for each in information.split(", ")]
        ours = ", ".join(f"{trial.next(each, spending(0.025, each)):.5f}" for each in shares)
        yield [name, information, theirs, ours]


def sizes(trials: int = 2000) -> Rows:
    """Each design has the largest size that the references give for a power of 0.90."""
    yield ["spending", "looks", "our power", "mean size over a single look's: rpact", "ours"]
    for name, looks, inflation, theirs in (
        ("O'Brien-Fleming", 3, 1.01185, 0.811),
        ("O'Brien-Fleming", 5, 1.02308, 0.759),
        ("Pocock", 3, 1.15422, 0.721),
    ):
        effect = (1.959964 + 1.281552) * np.sqrt(4 * inflation / 150)
        shares = [(look + 1) / looks for look in range(looks)]
        study = designs.three_looks(float(effect), spending=SPENDING[name], looks={"shares": shares}, sd=1)
        found = simulate(f"sizes, {SPENDING[name]}, {looks}", study | {"patients": 150}, trials)
        yield [name, looks, mean(found["rejected"]), theirs, mean(found["enrolled"] * inflation / 150)]


def three_looks(trials: int = 2000) -> Rows:
    found, null = (simulate(f"three looks, {each}", designs.three_looks(each), trials) for each in (0.3, 0))
    print(f"With no effect, it rejects in {mean(null['rejected'])}, at a size of {mean(null['enrolled'], 1)}")
    by_look = ", ".join(mean(found["rejected"] & (found["look"] == look)) for look in (1, 2, 3))
    yield ["", "rejects at each look", "power", "mean size"]
    yield [RPACT, "0.0305, 0.5043, 0.3507", "0.886", "365.2"]
    yield ["ours", by_look, mean(found["rejected"]), mean(found["enrolled"], 1)]


def delayed_effect(trials: int = 2000) -> Rows:
    study = designs.delayed_effect()
    found = simulate("delayed effect", study, trials)
    # Trials that go on to the second look are not a fair sample of when it would come.
    study["monitor"] |= {"efficacy": [99, 99]}
    months = months_to_looks(simulate("delayed effect, unstopped", study, max(trials // 4, 2)))
    rejections = mean(found["rejected"] & (found["look"] == 1)), mean(found["rejected"])
    yield ["", "rejects at look 1", "power", "months to the looks", "mean events", "mean months"]
    yield ["lrstat 0.2.15", "0.451", "0.80", "31.4, 41.5", "286.6", "36.9"]
    yield ["ours", *rejections, months, mean(found["events"], 1), mean(found["months"], 2)]


def four_looks(trials: int = 500) -> Rows:
    study = designs.four_looks()
    events = ", ".join(map(str, study["monitor"]["looks"]["events"]))
    yield ["", "events", "months"]
    yield ["SAS SEQDESIGN, as quoted by gsDesign", "22.3, 44.5, 66.8, 89.1", "11.26, 16.29, 20.49, 25.13"]
    yield ["ours", events, months_to_looks(simulate("four looks", study, trials))]


def several_arms(trials: int = 2000) -> Rows:
    def ours(best: float, others: float, **keys: object) -> list[str]:
        name = ", ".join(["several arms", str(best), *keys])
        found = simulate(name, designs.several_arms(best, others, **keys), trials)
        return [
            mean(found["rejected"]),
            mean(found.get("first", 0 * found["rejected"])),
            mean(found["enrolled"], 1),
        ]

    yield ["effects", "", "some rejection", "the first arm's", "mean size"]
    yield ["0.5449, 0.1777, 0.1777", "MAMS", "0.929", "0.919", "239.5"]
    yield ["", "ours", *ours(0.5449, 0.1777)]
    yield ["", "ours, `sd = 1`", *ours(0.5449, 0.1777, sd=1)]
    yield ["none", "MAMS", "0.05", "", "230.1"]
    yield ["", "ours", *ours(0, 0)]


def response_adaptive(trials: int = 1000) -> Rows:
    yield ["risks", "", "mean randomized (SD)", "superiority", "equivalence"]
    for risks, *theirs in (
        ((0.25, 0.25, 0.25), "1,750 (374)", "0.048", "0.381"),
        ((0.25, 0.2, 0.3), "1,242 (531)", "0.731", "0.146"),
    ):
        name = ", ".join(f"{risk:.2f}" for risk in risks)
        found = simulate(f"response-adaptive, {name}", designs.response_adaptive(*risks), trials)
        size = f"{mean(found['enrolled'], 0)} ({found['enrolled'].std():.0f})"
        yield [name, ADAPTR, *theirs]
        yield ["", "ours", size, mean(found["rejected"]), mean(found["conclusion"] == "equivalence")]


def enrichment(trials: int = 2000) -> Rows:
    rejections = {"rejected": "some rejection", "subgroup": "the subgroup's", "all": "everyone's"}
    yield ["effect in the subgroup", "", *rejections.values(), "goes on with the subgroup"]
    for effect, *theirs in ((0, "0.022", "0.016", "0.007", "0.50"), (0.4, "0.764", "0.722", "0.072", "0.80")):
        found = simulate(f"enrichment, {effect}", designs.enrichment(effect), trials, has_logs=True)
        # A hypothesis that no trial kept to its last look has no column.
        rejected = found.reindex(columns=list(rejections), fill_value=False)
        yield [effect, RPACT, *theirs]
        yield ["", "ours", *(mean(each) for _, each in rejected.items()), mean(found["narrowed"], 2)]


def selection(kind: str, trials: int) -> Rows:
    """Four patients in five gain 0.5 and the fifth loses 2, so the average effect is 0."""
    arms = {"control": "0.5 * marker", "treated": "0.5 * marker + where(marker > -0.8416212, 0.5, -2)"}
    study = designs.design(150, arms, {"kind": "group-sequential", "looks": {"outcomes": [50, 100, 150]}})
    policy = {"kind": kind, "run_in": 30} | ({"estimator": "linear"} if kind == "priority" else {})
    yield ["policy", "rejects, %"]
    yield [kind, percent(simulate(kind, study | {"policies": {kind: policy}}, trials)["rejected"])]


def priority(trials: int = 4000) -> Rows:
    return selection("priority", trials)


def frugal(trials: int = 4000) -> Rows:
    return selection("frugal", trials)


def weighted_log_rank(trials: int = 2000) -> Rows:
    """The marker's hazard ratio is reversed on treatment, so the arms' survival curves are the same."""
    study = designs.design(
        200,
        {"control": "0.05 * exp(0.6 * marker)", "treated": "0.05 * exp(-0.6 * marker)"},
        {"kind": "group-sequential", "looks": {"events": [60, 100, 140]}},
        {"kind": "survival", "per": "month", "horizon": "2 years"},
        sites=[{"arrivals": "15 / month"}],
    )
    policy = {"kind": "frugal", "estimator": "glm", "run_in": 30}
    found = simulate("weighted log-rank", study | {"policies": {"frugal": policy}}, trials)
    yield ["policy", "rejects, %"]
    yield ["frugal", percent(found["rejected"])]


def settling(population: object, estimator: str, epsilon: float, trials: int) -> list[object]:
    """Compare `settled` with the fixed size whose rule is within epsilon as often, on the same patients."""
    study = {"seed": 15, "replicates": trials, "keep_events": 0, "patients": 600, "population": population}
    study["policies"] = {"p": {"kind": "everyone", "estimator": estimator}}
    monitor = {"kind": "settled", "epsilon": epsilon, "estimator": estimator}
    found = run(simtrial.Study(**study, monitor=monitor), f"settled, {estimator}").trials
    is_right, has_settled = found["regret"] < epsilon, found["conclusion"] == "settled"
    fixed = simtrial.Study(**study, checkpoints=[120, 200, 300, 400, 500])
    curves = run(fixed, f"fixed, {estimator}").curves
    chances = (curves["regret"] < epsilon).groupby(curves["patients"]).mean().cummax()
    as_often = np.interp(is_right.mean(), chances, chances.index, left=np.nan, right=np.nan)
    shares = (percent(each, 0, "{} ± {}%") for each in (has_settled, is_right[has_settled]))
    return [epsilon, trials, *shares, mean(found["enrolled"], 0), f"{np.round(as_often, -1):.0f}"]


def settled(trials: int | None = None) -> Rows:
    covariates = designs.MARKER | {"age": {"kind": "normal"}}
    arms = {"control": "0.5 * age", "treated": "0.5 * age + 0.15 + 0.35 * marker"}
    linear = {"kind": "formula", "covariates": covariates, "arms": arms}
    yield [
        *("truth and estimator", "`epsilon`", "trials", "settles"),
        *("is then within `epsilon`", "mean patients", "fixed size"),
    ]
    yield ["a linear modifier, `glm`", *settling(linear, "glm", 0.03, trials or 400)]
    yield ["scenario 2, `joint-gp`", *settling("scenario-2", "joint-gp", 0.04, trials or 100)]


def four_designs(trials: int = 200) -> Rows:
    def size(found: pd.DataFrame) -> object:
        return mean(found["enrolled"], 0) if found["enrolled"].std() else found["enrolled"].iloc[0]

    def millions(costs: pd.Series) -> str:
        return f"{costs.mean() / 1e6:.2f} ± {costs.sem() / 1e6:.1g}"

    results = run(simtrial.Study.from_file("four-designs", {"replicates": trials}), "four-designs")
    variants = [variant["name"] for variant in results.manifest["variants"]]
    groups = results.trials.groupby(["variant", "policy"], observed=True)
    yield [
        *("design", "rejects", "randomized", "months", "cost, millions", "regret, mL"),
        *("with no effect: rejects", "randomized"),
    ]
    for policy in ("fixed", "group-sequential", "enrichment", "active"):
        found, null = (groups.get_group((variant, policy)) for variant in variants)
        yield [
            policy + " (`frugal`)" * (policy == "active"),
            *(percent(found["rejected"], 0, "{}% ± {}"), size(found), mean(found["days"] / DAYS_A_MONTH, 1)),
            *(millions(found["cost"]), mean(found["regret"], 1)),
            *(percent(null["rejected"], 1, "{}% ± {}"), size(null)),
        ]


TABLES = [
    bounds,
    delayed_effect,
    response_adaptive,
    three_looks,
    sizes,
    several_arms,
    enrichment,
    four_looks,
    settled,
    four_designs,
]

if __name__ == "__main__":
    main(TABLES, only_printed=[priority, frugal, weighted_log_rank])
