"""Measure the tables of docs/background/frugal.md, and the one on learning in docs/background/survival.md."""

import frugal_cases as cases
import numpy as np
import pandas as pd
from measured import Rows, main, mean, percent, run, with_error

import simtrial

SEED = 20_613
"""No tuning used it. With one seed, the policies meet the same patients."""
POLICIES = {
    "regression": {"kind": "everyone", "estimator": "glm"},
    "everyone": {"kind": "everyone", "estimator": "joint-gp"},
    "published": {"kind": "interval", "estimator": "gp"},
    "frugal": {"kind": "frugal"},
    "picking": {"kind": "frugal", "pick_arms": True},
    "choosier": {"kind": "frugal", "by_lot": 0.1},
    **{kind: {"kind": kind, "screen_ratio": 4} for kind in ("thompson", "fevi", "causal-bald")},
}

OUTCOMES = {"normal": "continuous"}
SURVIVAL_EFFECTS = {
    "a mutation": "turns on a mutation",
    "a delayed effect": "is delayed, and turns on a marker",
    "age and metastases": "turns on age and metastases",
    "a device": "is a device's, and turns on an ECG",
    "two modifiers": "has two modifiers",
    "one ratio": "is one hazard ratio for all",
}
# Several tables share these trials.
_finished = {}


def trials_of(name, keys, policy, replicates):
    if (name, policy, replicates) not in _finished:
        policies = {"only": POLICIES[policy]}
        study = simtrial.Study(
            **{"analysis": {"adjust": "all"}} | keys,
            seed=SEED,
            replicates=replicates,
            keep_events=0,
            policies=policies,
        )
        _finished[name, policy, replicates] = run(study, f"{name}, {policy}").trials.set_index("replicate")
    return _finished[name, policy, replicates]


def mean_ratio(values, reference):
    """Return the geometric mean, over the populations, of the ratio of means, with its Monte Carlo error.

    Both are replicates by populations. These share random numbers, so the delta method takes a row as a draw.
    """
    ratio = np.exp(np.log(values.mean() / reference.mean()).mean())
    influence = (values / values.mean() - reference / reference.mean()).mean(axis=1)
    return with_error(ratio, ratio * influence.sem(), 2)


class Contest:
    """A contest runs policies beside a reference, on the same patients from each of some populations."""

    def __init__(self, populations, reference, policies, replicates):
        self.populations, self.policies = populations, policies
        self.trials = {
            policy: pd.concat(
                {name: trials_of(name, keys, policy, replicates) for name, keys in populations.items()},
                axis=1,
            ).swaplevel(axis=1)
            for policy in (reference, *policies)
        }
        self.reference = self.trials[reference]

    def ratios(self, *names):
        """Return each policy's regret over the reference's, in the populations named or else in all."""
        names = list(names or self.populations)
        regrets = self.reference["regret"][names]
        return [mean_ratio(self.trials[policy]["regret"][names], regrets) for policy in self.policies]

    def print_prices(self):
        """Print each policy's screening, and the coverage and relative width of its effect's interval."""
        for policy in self.policies:
            trials = self.trials[policy]
            figures = [f"screens {(trials['screened'] / trials['enrolled']).mean(axis=None):.2f} a patient"]
            if trials["effect"].notna().all(axis=None):
                truth = trials["effect_true"]
                covered = (trials["effect_lower"] <= truth) & (truth <= trials["effect_upper"])
                figures.append(f"covers in {percent(covered.mean(axis=1))}%")
                if self.reference["effect"].notna().all(axis=None):
                    figures.append(f"width {mean_ratio(widths(trials), widths(self.reference))}")
            print(f"{policy}: {', '.join(figures)}")

    def rows(self, headings=None) -> Rows:
        self.print_prices()
        yield ["population", *(headings or self.policies)]
        for name in self.populations:
            yield [name, *self.ratios(name)]
        yield ["all", *self.ratios()]

    def one_row(self) -> list[str]:
        """Return the only policy's ratio in each population, and then in all."""
        return ["`frugal`", *(self.ratios(name)[0] for name in self.populations), bold(*self.ratios())]


def widths(trials):
    return trials["effect_upper"] - trials["effect_lower"]


def bold(text):
    return f"**{text}**"


def clinical(trials=200) -> Rows:
    contest = Contest(cases.HELD_OUT | cases.TUNED_ON, "regression", ["everyone", "frugal"], trials)
    print("Over all thirteen, everyone and frugal:", *contest.ratios(), sep="  ")
    contest.print_prices()
    yield ["population", "outcome", "regret of regression", "`everyone` with `joint-gp`", "`frugal`"]
    groups = {"those six, kept out of tuning": cases.HELD_OUT, "those seven, used in tuning": cases.TUNED_ON}
    for group, populations in groups.items():
        for name, keys in populations.items():
            outcome, regrets = keys["population"].get("outcome", "normal"), contest.reference["regret"][name]
            kind = outcome if isinstance(outcome, str) else outcome["kind"]
            regret = mean(regrets, 4 if regrets.mean() < 0.1 else 3)
            yield [name + ", δ" * ("delta" in keys), OUTCOMES.get(kind, kind), regret, *contest.ratios(name)]
        yield [bold(group), "", "", *map(bold, contest.ratios(*populations))]


def scenarios(trials=200) -> Rows:
    yield ["scenario", *(name.removeprefix("scenario ") for name in cases.SCENARIOS), "all"]
    yield Contest(cases.SCENARIOS, "published", ["frugal"], trials).one_row()


def shapes(trials=100) -> Rows:
    yield ["shape", *cases.SHAPES, "all"]
    yield Contest(cases.SHAPES, "published", ["frugal"], trials).one_row()


def rivals(trials=200) -> Rows:
    others = ["thompson", "fevi", "causal-bald"]
    contest = Contest(cases.CONTESTED, "frugal", ["picking", *others], trials)
    return contest.rows(["`frugal` with `pick_arms`", *(f"`{kind}`" for kind in others)])


def survival(trials=200) -> Rows:
    contest = Contest(cases.SURVIVAL, "regression", ["everyone", "frugal"], trials)
    contest.print_prices()
    yield ["the effect", "regret with `glm`, months", "`everyone` with `joint-gp`", "`frugal`"]
    for name, effect in SURVIVAL_EFFECTS.items():
        yield [effect, mean(contest.reference["regret"][name]), *contest.ratios(name)]
    everyone, frugal = contest.ratios()
    yield ["geometric mean", "", everyone, bold(frugal)]


def by_lot(trials=200) -> Rows:
    return Contest(cases.HELD_OUT, "regression", ["frugal", "choosier"], trials).rows()


def late(trials=200) -> Rows:
    return Contest(cases.LATE, "everyone", ["frugal"], trials).rows()


def five_arms(trials=200) -> Rows:
    return Contest(cases.FIVE_ARMS, "frugal", ["picking"], trials).rows()


def slow_events(trials=100) -> Rows:
    return Contest(cases.HURRIED, "everyone", ["frugal"], trials).rows()


TABLES = [clinical, scenarios, shapes, rivals, survival]

if __name__ == "__main__":
    main(TABLES, only_printed=[by_lot, late, five_arms, slow_events])
