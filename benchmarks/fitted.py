"""Measure the figures of docs/background/fitted-pilots.md."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from measured import Rows, main, percent
from scipy.special import expit

from populations.fitting.fit import Fit
from populations.fitting.truth import Suppositions
from simtrial.contracts import Floats, PatientTable, kind_seen_in

Rng = np.random.Generator
NEW_PATIENTS = 5_000


def prognosis(x: pd.DataFrame) -> Floats:
    """Return a prognostic score whose standard deviation is about 1."""
    return np.asarray(0.8 * x.x0 + 0.4 * x.x1 + 0.5 * (x.site == "b") - 0.5 * (x.site == "c"))


def normal(sd: float) -> Callable[[Floats, Rng], Floats]:
    return lambda mean, rng: rng.normal(mean, sd)


def lognormal(mean: Floats, rng: Rng) -> Floats:
    return mean * rng.lognormal(-0.125, 0.5, len(mean))


def coin(mean: Floats, rng: Rng) -> Floats:
    return 1.0 * (rng.random(len(mean)) < mean)


def overdispersed(mean: Floats, rng: Rng) -> Floats:
    return 1.0 * rng.poisson(rng.gamma(3, mean / 3))


def weight(x: pd.DataFrame, effect: Floats) -> Floats:
    return 80 + 10 * prognosis(x) + effect


def risk(x: pd.DataFrame, effect: Floats) -> Floats:
    return expit(-0.5 + prognosis(x) + np.log1p(effect))


def rate(x: pd.DataFrame, effect: Floats) -> Floats:
    return 2 * np.exp(0.5 * prognosis(x)) * (1 + effect)


@dataclass(frozen=True)
class Pilot:
    """In a pilot lower is better, and each treated arm has one `effect`: a difference, or a ratio less 1."""

    name: str
    patients: int
    mean: Callable[[pd.DataFrame, Floats], Floats]
    noise: Callable[[Floats, Rng], Floats]
    effect: float
    arms: int = 2
    numbers: int = 3
    missing: float = 0.0
    confounded: bool = False

    def covariates(self, count: int, rng: Rng) -> pd.DataFrame:
        x = pd.DataFrame(rng.normal(size=(count, self.numbers))).add_prefix("x")
        return x.assign(site=rng.choice(list("abc"), count))

    def table(self, rng: Rng) -> pd.DataFrame:
        x = self.covariates(self.patients, rng)
        arm = rng.permutation(self.patients) % self.arms
        if self.confounded:
            arm = np.where((x.site == "b") & (rng.random(len(x)) < 0.5), 1, arm)
        y = self.noise(self.mean(x, self.effect * (arm > 0)), rng)
        return x.assign(x0=x.x0.mask(rng.random(len(x)) < self.missing), arm=arm, y=y)

    def true_effect(self) -> float:
        x = self.covariates(400_000, np.random.default_rng(0))
        return float(np.mean(self.mean(x, np.full(len(x), self.effect)) - self.mean(x, np.zeros(len(x)))))


PILOTS = [
    *(Pilot(f"difference {d}", 80, weight, normal(3), d) for d in (0, -0.5, -2)),
    Pilot("difference -2, small", 24, weight, normal(3), -2),
    Pilot("difference -2, weak covariates", 80, weight, normal(15), -2),
    Pilot("difference -2, 20 covariates", 80, weight, normal(3), -2, numbers=19),
    Pilot("difference -2, four arms", 120, weight, normal(3), -2, arms=4),
    Pilot("difference -2, 20% missing", 120, weight, normal(3), -2, missing=0.2),
    Pilot("difference -2, 3:1 at one site", 120, weight, normal(3), -2, confounded=True),
    Pilot("difference -1, skewed", 300, lambda x, d: 2 + rate(x, 0 * d) + d, lognormal, -1),
    *(Pilot(f"odds ratio {1 + d:g}", 600, risk, coin, d) for d in (0, -0.2, -0.5)),
    *(Pilot(f"rate ratio {1 + d:g}", 600, rate, overdispersed, d) for d in (0, -0.1, -0.4)),
    *(Pilot(f"ratio of positives {1 + d:g}", 300, rate, lognormal, d) for d in (0, -0.1, -0.3)),
    Pilot("odds ratio 0.5, small", 100, risk, coin, -0.5),
    Pilot("rate ratio 0.6, small", 100, rate, overdispersed, -0.4),
    Pilot("ratio of positives 0.7, small", 100, rate, lognormal, -0.3),
    Pilot("rate ratio 0.6, three arms, 20% missing", 600, rate, overdispersed, -0.4, arms=3, missing=0.2),
]
SHOWN = [
    *(f"difference {each}" for each in ("-0.5", "-2", "-2, small", "-2, weak covariates", "-1, skewed")),
    *(f"odds ratio {each}" for each in ("0.8", "0.5", "0.5, small")),
    *("rate ratio 0.9", "rate ratio 0.6", "ratio of positives 0.9", "ratio of positives 0.7"),
]


def ancova(table: pd.DataFrame) -> float:
    """Estimate the effect by least squares on the complete cases, with every covariate as a line."""
    table = table.dropna()
    design = pd.get_dummies(table.drop(columns="y"), columns=["arm", "site"], drop_first=True).assign(one=1)
    return float(np.linalg.lstsq(design.to_numpy(float), table.y)[0][design.columns.get_loc("arm_1")])


def measure(pilot: Pilot, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    table = pilot.table(rng)
    covariates, outcome = table.iloc[:, :-2].astype({"site": "category"}), table.y.to_numpy()
    arms = tuple(map(str, range(pilot.arms)))
    # What `fitted` does once it has read a table. Reading would take most of the time.
    records = PatientTable(arms=arms, covariates=covariates, arm=table.arm.to_numpy(), outcome=outcome)
    fit = Fit(records, strata=[], kind=kind_seen_in(outcome), asked=None, supposed=Suppositions())
    means = fit.truth.means(fit.patients.draw(NEW_PATIENTS, rng))
    contrast = means[:, 1] - means[:, 0]
    return {
        "ancova": ancova(table),
        "fitted": contrast.mean(),
        "error": fit.regression.effect_errors[1],
        "harmed": np.mean(contrast > 0),
        "varies": bool(fit.regression.modifiers),
        "log": fit.regression.scale.name == "log",
    }


@cache
def summarize(pilot: Pilot, count: int) -> dict[str, object]:
    seeds = range(1000, 1000 + count)
    runs, truth = pd.DataFrame([measure(pilot, seed) for seed in seeds]).astype(float), pilot.true_effect()
    ours, theirs = (runs.fitted - truth) ** 2, (runs.ancova - truth) ** 2
    ratio = np.sqrt(ours.mean() / theirs.mean())
    ratio_error = ratio / 2 * (ours / ours.mean() - theirs / theirs.mean()).sem()
    return {
        "truth": pilot.name,
        "patients": pilot.patients,
        "error ÷ ANCOVA's": f"{ratio:.2f} ± {ratio_error:.2f}",
        "covered, %": percent(np.sqrt(ours) < 1.96 * runs.error),
        "harmed, %": percent(runs.harmed) if truth else "",
        "ANCOVA's sign wrong, %": percent(runs.ancova > 0) if truth else "",
        "modifier, %": percent(runs.varies),
        "log scale, %": f"{100 * runs.log.mean():.0f}",
    }


def harmed(pilots: int = 200) -> Rows:
    yield [
        "truth",
        "patients in the pilot",
        "new patients harmed, %",
        "pilots in which ANCOVA's sign is wrong, %",
    ]
    by_name = {pilot.name: pilot for pilot in PILOTS}
    for name in SHOWN:
        found = summarize(by_name[name], pilots)
        yield [found[key] for key in ("truth", "patients", "harmed, %", "ANCOVA's sign wrong, %")]


def every_truth(pilots: int = 200) -> Rows:
    rows = [summarize(pilot, pilots) for pilot in PILOTS]
    yield list(rows[0])
    yield from (list(row.values()) for row in rows)


TABLES = [harmed]

if __name__ == "__main__":
    main(TABLES, only_printed=[every_truth])
