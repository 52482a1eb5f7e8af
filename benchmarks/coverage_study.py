"""Measure the weighted effect's coverage for docs/background/analyses.md, from the study `coverage`."""

from measured import Rows, main, run, with_error

import simtrial

POPULATIONS = ["scenario 1", "scenario 6", "scenario 1 with no effect"]


def figure(row: dict, name: str) -> str:
    """Format an estimate with its error, unless that is too small to show."""
    estimate, error = row[name], row[f"{name}_se"]
    if error >= 0.0005:
        return with_error(estimate, error, 3)
    return f"{estimate:.3f}" if estimate else "0"


def coverage(trials: int = 1000) -> Rows:
    summary = run(simtrial.Study.from_file("coverage", {"replicates": trials}), "coverage").summary
    yield ["population", "true effect", "weighted", "95% interval covers", "unweighted"]
    for name, row in zip(POPULATIONS, summary.to_dict("records"), strict=True):
        covers = f"{row['effect_coverage']:.1%} ± {100 * row['effect_coverage_se']:.1f}"
        yield [
            name,
            figure(row, "effect_true"),
            figure(row, "effect"),
            covers,
            figure(row, "effect_unweighted"),
        ]


TABLES = [coverage]

if __name__ == "__main__":
    main(TABLES)
