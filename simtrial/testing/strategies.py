"""Generates small, valid studies with Hypothesis, as the plain tables that a TOML file would hold.

Values come from short lists of round numbers, the simplest first: times then tie often, and a failure
shrinks to a study that a person can read.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from simtrial.contracts import Outcome, Setting, SurvivalOutcome

Table = dict[str, Any]

ARMS = ("control", "treated", "third", "fourth")
UNSEEN = "unseen"
EVERYONE = {"kind": "everyone", "estimator": "glm"}
"""This policy takes every kind of outcome."""
CENTRED = ({"kind": "uniform", "low": -1, "high": 1}, {"kind": "normal"})
CONSTANT = {"kind": "normal", "mean": 0.5, "sd": 0}
_VARYING = (
    *CENTRED,
    {"kind": "normal", "mean": 60, "sd": 10},
    {"kind": "lognormal", "mean": 2, "sd": 2},
    {"kind": "bernoulli", "p": 0.3},
    {"kind": "categorical", "levels": ["a", "b", "c"]},
)
_NOISY = ({"kind": "normal", "sd": 1}, {"kind": "normal", "sd": 0.25})
_TIED = (
    {"kind": "binary"},
    {"kind": "count"},
    {"kind": "count", "zero_inflation": 0.5},
    {"kind": "normal", "sd": 0},
    {"kind": "count", "dispersion": 0.7},
    {"kind": "ordinal", "shares": [0.2, 0.5, 0.3]},
    {"kind": "ordinal", "levels": [1, 2, 3, 5], "shares": [0.2, 0.5, 0.2, 0.1], "utilities": [1, 0.7, 0, 0]},
)
TIMES = {"kind": "survival", "horizon": 5}
_TIMES = (
    TIMES,
    TIMES | {"changes": [2]},
    TIMES | {"shape": 2},
    TIMES | {"per": "week", "horizon": "2 weeks"},
)
FIGURE_OF = {
    "normal": "{}",
    "binary": "0.5 + 0.4 * tanh({})",
    "count": "exp(tanh({}))",
    "ordinal": "2 * tanh({})",
    "survival": "0.3 * exp(-tanh({}))",
}

_DURATIONS = st.sampled_from([1, 0, 2, "1 week", "12 hours"]) | st.sampled_from(
    [
        {"kind": "exponential", "mean": 2},
        {"kind": "uniform", "low": 0, "high": "2 weeks"},
        {"kind": "gamma", "mean": 3, "sd": 2},
        {"kind": "lognormal", "mean": 3, "sd": 3},
    ]
)
_RATES = st.sampled_from([2, 1, 5, "8 / month", 0])
_PERIODS = st.dictionaries(st.sampled_from([0, 2, 7, 30]), _RATES, min_size=1, max_size=3).map(
    lambda rates: [{"from": day, "rate": rates[day]} for day in sorted(rates)]
)


@st.composite
def populations(
    draw: st.DrawFn,
    *,
    arms: int = 2,
    covariates: Sequence[str] = (),
    degenerate: bool = True,
    survival: bool = False,
    hidden: bool = False,
) -> Table:
    """Generate `[population]` tables of the kind `formula`, whose means depend on the first covariate.

    Without `covariates`, there are one to three, from `x1` on. `degenerate` admits constant covariates
    and outcomes that tie. With `survival`, the outcome is a time to an event. With `hidden`, the covariate
    `unseen` is hidden, and shapes both the first covariate and the means.
    """
    first, *others = covariates or ("x1", "x2", "x3")[: draw(st.integers(1, 3))]
    constant, tied = ((CONSTANT,), _TIED) if degenerate else ((), ())
    distributions: dict[str, Table] = {first: dict(draw(st.sampled_from([*CENTRED, *CENTRED, *constant])))}
    distributions |= {name: dict(draw(st.sampled_from([*_VARYING, *constant]))) for name in others}
    outcome: Table = dict(draw(st.sampled_from(_TIMES if survival else (*_NOISY, *_NOISY, *tied))))
    control = st.sampled_from(["0", f"1 + {first}"])
    treated = st.sampled_from([f"2 * {first}", f"1 - 3 * {first}", f"4 * {first} ** 2 - 1", "0", "3"])
    means = [draw(control), *(draw(treated) for _ in range(1, arms))]
    if hidden:
        distributions[first] = {
            "kind": "normal",
            "mean": f"{UNSEEN} - 0.5",
            "sd": draw(st.sampled_from([1, 0.5])),
        }
        distributions[UNSEEN] = {"kind": draw(st.sampled_from(["bernoulli", "uniform"])), "hidden": True}
        means = [f"{mean} + {arm} * {UNSEEN}" for arm, mean in enumerate(means, start=1)]
    figures: list[Any] = [FIGURE_OF[outcome["kind"]].format(mean) for mean in means]
    if "changes" in outcome:
        # The arms are alike until the change, so the effect is delayed.
        figures = [[figures[0], figure] for figure in figures]
    return {
        "kind": "formula",
        "covariates": distributions,
        "arms": dict(zip(_named(arms), figures, strict=True)),
        "outcome": outcome,
    } | draw(_some_of(better=st.just("lower")))


@st.composite
def operations(
    draw: st.DrawFn, *, arms: Sequence[str] = ARMS[:2], covariate: str = "x1", survival: bool = False
) -> Table:
    """Generate the tables `operations` and `costs`, under those keys.

    Their formulas cut `covariate` at 0 and at −0.5. With `survival`, they suit `populations(survival=True)`.
    """
    follow_up = {"follow_up": st.sampled_from([14, "4 weeks"])} if survival else {"outcome_delay": _DURATIONS}
    chances = st.sampled_from([0.1, 0.4, f"where({covariate} > 0, 0.3, 0)", "30% / week"])
    prices = st.sampled_from([10, 0, 33.3])
    costs = draw(
        _some_of(
            screening=st.sampled_from([1, 0.1, 25]),
            patient=prices | st.fixed_dictionaries(dict.fromkeys(arms, prices)),
            site_month=st.sampled_from([30.4375, 100]),
            site_start=st.sampled_from([20, 0.5]),
            fixed=st.sampled_from([100, 1.5]),
        )
    )
    table = draw(
        _some_of(
            2,
            **follow_up,
            update_every=st.sampled_from([2, 5, 10, "1 day", "1 week"]),
            pending=st.sampled_from(["pause", "ignore"] if survival else ["impute", "pause", "ignore"]),
            dropout=chances | st.dictionaries(st.sampled_from(arms), chances, min_size=1),
            randomization=_randomizations(arms, covariate),
            consent=st.sampled_from([0.8, 0.5]),
            eligibility=st.just(f"{covariate} > -0.5"),
            randomization_delay=_DURATIONS,
            sites=_sites(covariate),
        )
    )
    table |= draw(
        _some_of(
            odds=4,
            max_screened=st.sampled_from([20, 1, 5, 60]),
            max_duration=st.sampled_from(["4 weeks", 2, 7, "1 year"]),
            max_turned_away=st.sampled_from([3, 1, 10]),
            max_cost=st.sampled_from([300, 60, 100, 1000]),
        )
    )
    if table.get("pending") == "pause" and isinstance(table.get("update_every"), str):
        table["update_every"] = 4
    if "max_cost" in table:
        costs.setdefault("screening", 1)
        at_once = [site for site in table.get("sites", [{}]) if not site.get("opens")]
        starts = max(sum(site.get("count", 1) for site in at_once), 1)
        table["max_cost"] += costs.get("fixed", 0) + starts * costs.get("site_start", 0)
    return {"operations": table, "costs": costs}


@st.composite
def studies(
    draw: st.DrawFn,
    policies: Mapping[str, Any] | None = None,
    *,
    patients: SearchStrategy[int] | None = None,
    population: SearchStrategy[Table] | None = None,
    monitored: bool = False,
    analysed: bool = False,
    narrowed: bool = False,
    imperfect: bool = False,
    visited: bool = False,
    staged: bool = False,
) -> Table:
    """Generate whole studies of one replicate, ready for `Study(**table)`.

    By default they have 1 to 40 patients, `populations()` and the policy `everyone`. `population` must
    give `formula` tables. `monitored` adds a built-in monitor, which may refuse the policy or the outcome.
    `analysed` adds an `[analysis]`. `narrowed` may give a policy, which must be a table, its own eligibility.
    `imperfect` adds `[parameters]`, non-adherence and informative dropout. `visited` adds visits. `staged`
    adds visits and a second randomization, and leaves out whatever does not work with one.
    """
    sources = populations() if population is None else population
    source = draw(sources.filter(_can_be_staged) if staged else sources)
    size = draw(st.integers(1, 40) if patients is None else patients)
    arms, deltas = list(source["arms"]), st.sampled_from([0.0, 0.5, -0.25])
    survival = is_survival(source)
    extras = _some_of(
        delta=deltas | st.dictionaries(st.sampled_from(arms[1:]), deltas, min_size=1),
        checkpoints=st.lists(st.integers(1, size), min_size=1, max_size=2, unique=True).map(sorted),
    )
    covariate = next(iter(source["covariates"]))
    own = _some_of(eligibility=st.just(f"{covariate} <= 0.5"))
    policies = policies or {"everyone": EVERYONE | ({} if survival else {"estimator": "linear"})}
    table = {
        "seed": draw(st.integers(0, 999)),
        "replicates": 1,
        "patients": size,
        **draw(extras),
        "population": source,
        "policies": {name: draw(own) | dict(each) if narrowed else each for name, each in policies.items()},
        **draw(operations(arms=arms, covariate=covariate, survival=survival)),
        **({"monitor": draw(_monitors(size, source))} if monitored else {}),
        **({"analysis": draw(_analyses(size, source))} if analysed else {}),
    }
    if imperfect:
        table["parameters"] = {"share": draw(st.sampled_from([0.2, 0, 0.5])), "rest": "1 - share"}
        table["operations"] |= draw(_imperfections(source))
    table = draw(_with_visits(table)) if visited or staged else table
    return draw(_with_second_stage(table)) if staged else table


def is_survival(population: Table) -> bool:
    outcome = population.get("outcome")
    return isinstance(outcome, Mapping) and outcome.get("kind") == "survival"


def horizon_of(setting: Setting) -> float | None:
    """Return the horizon of a time to an event, or None if the outcome is never censored."""
    return setting.outcome.horizon if isinstance(setting.outcome, SurvivalOutcome) else None


def _named(arms: int) -> list[str]:
    return [ARMS[n] if n < len(ARMS) else f"arm-{n + 1}" for n in range(arms)]


@st.composite
def _some_of(draw: st.DrawFn, /, odds: int = 2, **options: SearchStrategy[Any]) -> Table:
    """Generate a table in which each key is left out `odds` times for each time that it is set."""
    is_set = st.sampled_from([False] * odds + [True])
    return {key: draw(values) for key, values in options.items() if draw(is_set)}


def _imperfections(population: Table) -> SearchStrategy[Table]:
    covariates, arms = population["covariates"], st.sampled_from(list(population["arms"]))
    cause = UNSEEN if UNSEEN in covariates else next(iter(covariates))
    adherence = st.sampled_from(["rest", 0.5, 0, f"where({cause} > 0.5, rest, 1)"])
    dropout = st.sampled_from(["share * (outcome < 1)", f"share * ({cause} > 0.5)"])
    return _some_of(
        1,
        adherence=adherence | st.dictionaries(arms, adherence, min_size=1),
        dropout=dropout | st.dictionaries(arms, dropout, min_size=1),
    )


@st.composite
def _with_visits(draw: st.DrawFn, study: Table) -> Table:
    """Add visits within the first day, with their links to the outcome, their prices and their dropout."""
    population, operations = study["population"], dict(study["operations"])
    first, survival = next(iter(population["covariates"])), is_survival(population)
    hours = sorted(draw(st.sets(st.sampled_from([12, 6, 18]), min_size=1)))
    visits: Table = {}
    for hour in hours:
        kind: Any = draw(st.sampled_from((*_NOISY, *_TIED)))
        figure = FIGURE_OF[str(kind["kind"])].format(draw(st.sampled_from([first, "0", *visits])))
        visits[f"hour{hour}"] = {"at": f"{hour} hours", "arms": figure, "outcome": dict(kind)}
    last = list(visits)[-1]
    links = draw(_some_of(1, correlation=st.sampled_from([0.8, -0.5]).map(lambda r: {last: {"outcome": r}})))
    if not survival:
        operations["outcome_delay"] = draw(st.sampled_from([1, {"kind": "uniform", "low": 0.7, "high": 1.9}]))
        operations |= draw(
            _some_of(1, dropout=st.sampled_from(["0.3 * (latest < 1)", f"0.6 * ({last} < 1)"]))
        )
    costs = study["costs"] | draw(_some_of(1, visit=st.sampled_from([2, {last: 0.5}])))
    if "max_cost" in operations:
        operations["max_cost"] += 2 * len(visits)
    return study | {
        "population": population | links | {"visits": visits},
        "operations": operations,
        "costs": costs,
    }


def _can_be_staged(population: Table) -> bool:
    return Outcome.model_validate(population.get("outcome", "normal")).kind in ("normal", "binary")


@st.composite
def _with_second_stage(draw: st.DrawFn, study: Table) -> Table:
    """Add a second randomization to a study with visits, and perhaps compare its regimes."""
    population = _without(study["population"], "correlation")
    after, covariate = draw(st.sampled_from(list(population["visits"]))), next(iter(population["covariates"]))
    arms, form = (
        list(population["arms"]),
        FIGURE_OF[Outcome.model_validate(population.get("outcome", "normal")).kind],
    )
    on_control = f"(first == '{arms[0]}')"
    means = st.sampled_from(["0", f"{after} - 0.5", f"2 * {covariate}", f"1 - 2 * {on_control}"]).map(
        form.format
    )
    seconds = {name: draw(means) for name in ("switch", "add", "stop")[: draw(st.integers(2, 3))]}
    tests = st.sampled_from([f"{after} < 1.5", on_control, f"{after} < 0.5 or {on_control}"])
    study = study | {
        "population": population
        | {"second": {"after": after, "arms": seconds} | draw(_some_of(1, who=tests))},
        "operations": _without(study["operations"], "adherence"),
        "policies": {name: _without(each, "eligibility") for name, each in study["policies"].items()},
    }
    if study.get("monitor", {}).get("kind") == "settled":
        del study["monitor"]
    analysis = study.get("analysis", {})
    if "monitor" in study or "margin" in analysis or analysis.get("measure") == "odds ratio":
        return study
    names = st.sampled_from([f"{first}/{second}" for first in arms for second in seconds])
    regimes = draw(_some_of(1, regimes=st.lists(names, min_size=2, max_size=3, unique=True)))
    return study | ({"analysis": analysis | regimes} if regimes else {})


def _without(table: Any, key: str) -> Any:
    return (
        {name: each for name, each in table.items() if name != key} if isinstance(table, Mapping) else table
    )


@st.composite
def _sites(draw: st.DrawFn, covariate: str) -> list[Table]:
    site = _some_of(
        odds=1,
        count=st.integers(2, 3),
        opens=_DURATIONS,
        arrivals=_RATES | _PERIODS,
        clock=st.just("site"),
        rate_cv=st.sampled_from([0.5, 1]),
        case_mix=st.sampled_from([f"where({covariate} > 0, 1, 0.2)", f"0.5 + 0.4 * tanh({covariate})"]),
        screeners=st.integers(1, 2),
        screening_time=_DURATIONS,
        places=st.sampled_from([1, 0.5, 3, "2 / week"]),
        patience=_DURATIONS,
    )
    names = ("north", "south", "east")[: draw(st.integers(1, 3))]
    return [{"name": name} | draw(site) for name in names]


@st.composite
def _monitors(draw: st.DrawFn, patients: int, population: Table) -> Table:
    """Generate built-in monitors with loose thresholds, so that small trials meet every kind of decision."""
    marks: dict[str, SearchStrategy[Any]] = {
        "outcomes": st.integers(max(patients // 4, 1), patients),
        "shares": st.sampled_from([1, 0.5, 0.25, 0.75]),
        "days": st.sampled_from([14, 7, 30, 2, 365]),
    }
    if population.get("outcome", {}).get("kind") in ("binary", "survival"):
        marks["events"] = st.integers(1, patients)
    unit = draw(st.sampled_from(list(marks)))
    looks = sorted(set(draw(st.lists(marks[unit], min_size=2, max_size=4))))
    bounds = {"alpha": st.sampled_from([0.2, 0.025]), "spending": st.just("pocock")}
    choices: dict[str, SearchStrategy[Table]] = {
        "group-sequential": _some_of(1, **bounds, futility=st.just([0] * (len(looks) - 1))),
        "bayesian": _some_of(
            1,
            superiority=st.just(0.95),
            inferiority=st.just(0.1),
            equivalence=st.just({"margin": 0.5, "probability": 0.8}),
            allocation=st.sampled_from([{"power": 1, "floor": 0.2}, {"power": 0.5, "floor": 0.05}]),
        ),
        "enrichment": _some_of(1, **bounds).map(
            lambda table: table | {"subgroup": f"{next(iter(population['covariates']))} > 0"}
        ),
        "settled": st.fixed_dictionaries({"epsilon": st.sampled_from([0.2, 0.02])}),
    }
    kind = draw(st.sampled_from(list(choices)))
    return {"kind": kind, "looks": {unit: looks}} | draw(choices[kind])


@st.composite
def _analyses(draw: st.DrawFn, patients: int, population: Table) -> Table:
    outcome = Outcome.model_validate(population.get("outcome", "normal"))
    measure, first = draw(st.sampled_from(outcome.measures)), next(iter(population["covariates"]))
    # With up to nine sites, the longest list has nine terms.
    adjustments = ["none", [first], "all", [first, "site"]][: 1 + (patients > 2) + 2 * (patients > 18)]
    is_higher_worse = (population.get("better") == "lower") != (outcome.direction(measure) < 0)
    margins = [0.1, 0.5] if measure == "difference" else [1.25, 3] if is_higher_worse else [0.8, 0.3]
    return {"measure": measure} | draw(
        _some_of(
            1,
            adjust=st.sampled_from(adjustments),
            alpha=st.sampled_from([0.2, 0.05, 0.001]),
            sides=st.just(2),
            margin=st.sampled_from(margins),
        )
    )


@st.composite
def _randomizations(draw: st.DrawFn, arms: Sequence[str], covariate: str) -> Table:
    table: Table = {"kind": draw(st.sampled_from(["simple", "blocks", "minimization"]))}
    parts = [draw(st.sampled_from([1, 1, 2, 3])) for _ in arms]
    if max(parts) > 1:
        table["ratio"] = dict(zip(arms, parts, strict=True)) if draw(st.booleans()) else parts
    factors = st.lists(st.sampled_from(["site", f"{covariate} > 0"]), min_size=1, unique=True)
    if table["kind"] == "blocks":
        table |= draw(_some_of(odds=1, size=st.sampled_from([sum(parts), 3 * sum(parts)]), strata=factors))
    if table["kind"] == "minimization":
        table |= draw(_some_of(odds=1, factors=factors, probability=st.sampled_from([1, 0.5, 0.7])))
    return table
