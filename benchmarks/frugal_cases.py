"""List the populations and operations on which benchmarks/frugal.py compares policies, as study keys."""

import tomllib
from importlib.resources import files


def bundled(name, populations):
    """Return the study's populations, by their names here, each at the size that it is meant for."""
    study = tomllib.loads((files("simtrial") / "studies" / f"{name}.toml").read_text(encoding="utf-8"))
    shared = {key: study[key] for key in ("delta", "operations") if key in study}
    listed = study["grid"]["population"] if "grid" in study else [study["population"]]
    return {
        label: shared | {"population": population, "patients": patients}
        for (label, patients), population in zip(populations.items(), listed, strict=True)
    }


def continuous(kind, count, **arms):
    covariate = {"kind": "uniform", "low": -1, "high": 1} if kind == "uniform" else {"kind": kind}
    covariates = dict.fromkeys("abcde"[:count], covariate)
    return {"patients": 450, "population": {"kind": "formula", "covariates": covariates, "arms": arms}}


def shape(kind, count, control, contrast):
    return continuous(kind, count, control=control, treated=f"{control} + {contrast}")


def arriving(case, a_month, **operations):
    sites = [{"arrivals": f"{a_month} / month"}]
    return case | {"operations": case.get("operations", {}) | {"sites": sites} | operations}


_clinical = bundled(
    "clinical",
    {
        "one marker": 1000,
        "a subgroup": 600,
        "a cut-off": 600,
        "several modifiers": 600,
        "exacerbations": 600,
        "a weak modifier": 600,
        "a skewed marker": 1000,
        "a category": 600,
        "20 covariates": 1000,
        "admissions": 600,
        "blood pressure": 600,
        "no heterogeneity": 600,
    },
)
TUNED_ON = dict(list(_clinical.items())[:6]) | bundled("clinical-threshold", {"a threshold": 1000})
HELD_OUT = dict(list(_clinical.items())[6:])
SURVIVAL = bundled(
    "clinical-survival",
    dict.fromkeys(
        ["a mutation", "a delayed effect", "age and metastases", "a device", "two modifiers", "one ratio"],
        800,
    ),
)
SCENARIOS = {f"scenario {n}": {"patients": 450, "population": f"scenario-{n}"} for n in range(1, 7)}
# These played no part in tuning.
SHAPES = {
    "a bump in two covariates": shape(
        "uniform", 4, "a - 0.5 * d", "2.2 / (1 + 5 * (b + 0.35)**2 + 3 * (c - 0.25)**2) - 0.9"
    ),
    "a bump in three": shape(
        "normal", 3, "0.7 * b + 0.3 * c**2", "2 * exp(-((a + 0.4)**2 + (b - 0.5)**2 + c**2) / 3) - 0.8"
    ),
    "a slanting wave": shape("uniform", 3, "c + 0.5 * a", "0.8 * sin(3 * a - 1.5 * b + 0.5)"),
    "a disc": shape("uniform", 3, "sin(2 * c)", "where((a - 0.2)**2 + (b + 0.1)**2 < 0.45, 0.8, -0.5)"),
    "a kink": shape("normal", 5, "a + 0.5 * e", "0.9 * abs(b - 0.3) - 0.7 + 0.3 * d"),
}
LATE = {
    f"{name}, late": arriving(SCENARIOS[name], 50, outcome_delay="8 months")
    for name in ("scenario 2", "scenario 3", "scenario 6")
}
FIVE_ARMS = {
    "five drugs": continuous(
        "normal",
        3,
        control="c",
        p="c + 0.6 * a",
        q="c - 0.6 * a",
        r="c + 0.6 * b - 0.2",
        s="c - 0.5 * b - 0.4",
    ),
    "five doses": continuous(
        "uniform", 2, **{f"dose{n}": f"b - 2 * ({n / 2 - 1} - 0.8 * a)**2" for n in range(5)}
    ),
}
CONTESTED = {
    name: (_clinical | SCENARIOS)[name]
    for name in ("a subgroup", "admissions", "blood pressure", "scenario 3")
}
# Faster arrivals are slower events: only the ratio of the two paces matters.
HURRIED = {f"{a_month} a month": arriving(SURVIVAL["a device"], a_month) for a_month in (400, 1600)}
