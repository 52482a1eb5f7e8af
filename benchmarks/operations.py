"""The answers of docs/guides/operations.md: `python benchmarks/operations.py DIR [JOBS [STUDY ...]]`."""

import sys
from pathlib import Path

from tabulate import tabulate

import simtrial
from simtrial.plots.view import View, views_of
from simtrial.report.advising.contenders import Contender
from simtrial.report.wording import amount_within
from simtrial.results.comparison import with_error

POPULATIONS = {"scenario-6": "scenario 6", "formula": "the demo"}


def views(name: str, changes: dict) -> list[View]:
    jobs = int(sys.argv[2]) if len(sys.argv) > 2 else None
    study = simtrial.Study.from_file(name, {"keep_events": 0} | changes)
    found = views_of(simtrial.run(study, Path(sys.argv[1], name), jobs=jobs))
    return sorted(found, key=lambda view: [*POPULATIONS].index(view.variant["grid"]["population"]))


def labels(view: View) -> dict:
    grid = view.variant["grid"]
    return {"population": POPULATIONS[grid["population"]]} | {
        key.split(".")[-1]: value for key, value in grid.items() if key != "population"
    }


def figure(view: View, policy: str, name: str) -> str:
    return with_error(view.summary[policy][name], view.summary[policy][f"{name}_se"])


def outcome_delay() -> list[dict]:
    return [
        labels(view)
        | {policy: figure(view, policy, "regret") for policy in ("regression", "conventional", "active")}
        | {"difference": figure(view, "active", "regret_difference")}
        | {"screened": figure(view, "active", "screened")}
        for view in views("outcome-delay", {"replicates": 200})
    ]


def screening_cost() -> list[dict]:
    """The price changes no trial, so one is enough."""
    rows = []
    for view in views("screening-cost", {"grid.costs.screening": [500]}):
        old, new, usual = (
            Contender.of(name, view.comparison(name), is_reference=name == view.reference)
            for name in ("conventional", "active", "regression")
        )
        ratio = new.break_even("patients", old)
        rows.append(
            {"population": labels(view)["population"]}
            | {"regression": amount_within("patients", usual.needs["patients"])}
            | {effort: amount_within(effort, new.needs[effort]) for effort in ("patients", "screened")}
            | {"breaks even": "{:.2f} ({:.2f} to {:.2f})".format(*(max(each, 0) for each in ratio[:3]))}
        )
    return rows


def site_capacity() -> list[dict]:
    rows = []
    for view in views("site-capacity", {"replicates": 20}):
        row = labels(view)
        for policy, checkpoint in (("conventional", 1), ("active", 0), ("active", 1)):
            months = view.curves[policy].figures[:, checkpoint, 2]
            heading = f"{policy}, {view.study['checkpoints'][checkpoint]}"
            row[heading] = with_error(months.mean(), months.std(ddof=1) / len(months) ** 0.5)
        rows.append(
            row | {"left the queue": f"{view.trials['left_queue'].sum() / view.trials['arrived'].sum():.1%}"}
        )
    return rows


if __name__ == "__main__":
    tables = {
        "screening-cost": screening_cost,
        "outcome-delay": outcome_delay,
        "site-capacity": site_capacity,
    }
    for name in sys.argv[3:] or tables:
        print(tabulate(tables[name](), "keys", "github", disable_numparse=True), end="\n\n", flush=True)
