"""Measure the answers of docs/background/operations.md, from its three bundled studies."""

from measured import Rows, main, mean, run, with_error

import simtrial
from simtrial.planning.from_run import MatchedDesign
from simtrial.plots.view import View, views_of
from simtrial.results.wording import amount_within

POPULATIONS = {"scenario-6": "scenario 6", "formula": "the demo"}


def views(name: str, trials: int, changes: dict | None = None) -> dict[str, list[View]]:
    """Return each population's variants, in the order of the study's grid."""
    study = simtrial.Study.from_file(name, {"keep_events": 0, "replicates": trials} | (changes or {}))
    found = views_of(run(study, name))
    return {
        label: [view for view in found if view.variant["grid"]["population"] == kind]
        for kind, label in POPULATIONS.items()
    }


def varied(view: View, key: str) -> object:
    return view.variant["grid"][f"operations.{key}"]


def outcome_delay(trials: int = 200) -> Rows:
    def figure(view: View, policy: str, name: str, places: int) -> str:
        return with_error(view.summary[policy][name], view.summary[policy][f"{name}_se"], places)

    found = views("outcome-delay", trials)
    for population, variants in found.items():
        for view in variants:
            regrets = ", ".join(f"{policy} {figure(view, policy, 'regret', 4)}" for policy in view.policies)
            screened = figure(view, "active", "screened", 0)
            print(f"{population}, delay {varied(view, 'outcome_delay')}: {regrets}; screens {screened}")
    yield ["outcome delay", "scenario 6", "the demo (mmHg)"]
    for scenario, demo in zip(*found.values(), strict=True):
        differences = (
            figure(view, "active", "regret_difference", n) for view, n in ((scenario, 4), (demo, 3))
        )
        delay = str(varied(demo, "outcome_delay"))
        yield ["none" if delay == "0" else delay, *differences]


def screening_cost(trials: int = 100) -> Rows:
    """Tabulate the cost of screening. The price changes no trial, so one run is enough."""
    yield [
        "population",
        "patients",
        "screenings",
        "breaks even when a screening costs this share of a patient",
    ]
    for population, (view,) in views("screening-cost", trials, {"grid.costs.screening": [500]}).items():
        old, new, usual = (
            MatchedDesign.of(name, view.comparison(name), is_reference=name == view.reference)
            for name in ("conventional", "active", "regression")
        )
        print(f"{population}: the regression needs {amount_within('patients', usual.needs['patients'])}")
        shares = (max(each, 0) for each in new.break_even("patients", old)[:3])
        needs = (amount_within(effort, new.needs[effort]) for effort in ("patients", "screened"))
        yield [population, *needs, "{:.0%} ({:.0%} to {:.0%})".format(*shares)]


def site_capacity(trials: int = 20) -> Rows:
    def labels(view: View) -> list[object]:
        return [varied(view, f"sites.clinic.{key}") for key in ("count", "screeners")]

    def months(view: View, policy: str) -> list[str]:
        return [mean(each, 1) for each in view.curves[policy].figures[..., 2].T]

    found = views("site-capacity", trials)
    for population, variants in found.items():
        for view in variants:
            left = view.trials["left_queue"].sum() / view.trials["arrived"].sum()
            times = f"conventional {months(view, 'conventional')}, active {months(view, 'active')}"
            print(f"{population}, {labels(view)}: {times}; {left:.1%} left the queue")
    yield ["sites", "screeners a site", "to 250 patients", "to 450 patients"]
    for view in found["the demo"]:
        yield [*labels(view), *months(view, "active")]


TABLES = [outcome_delay, screening_cost, site_capacity]

if __name__ == "__main__":
    main(TABLES)
