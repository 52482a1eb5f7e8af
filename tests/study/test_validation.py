"""Bad studies are refused when they are read, by key, with a cure."""

import re

import pytest
from small_studies import STUDY_TEXT, study

import simtrial
from simtrial import Costs, InputError, Operations, Site, Study
from simtrial.study.files import bundled

NAN = float("nan")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"patinets": 5}, "unknown key 'patinets'. Did you mean 'patients'?"),
        ({"patients": 0}, "patients: must be greater than or equal to 1"),
        ({"patients": 2.5}, "patients: must be a whole number"),
        ({"patients": True}, "patients: true is not a number"),
        ({"patients": None}, "the key patients is missing"),
        ({"checkpoints": [61]}, "checkpoints: 61 is above patients = 60"),
        ({"delta": NAN}, "delta: must be a finite number"),
        ({"delta": {"treatd": 1}}, "delta: there is no arm 'treatd'. Did you mean 'treated'?"),
        ({"population.kind": "scenario-7"}, "population: unknown kind 'scenario-7'"),
        ({"policies": {}}, "policies: "),
        ({"policies.p": {"estimator": "gp"}}, "policies.p: needs a `kind`"),
        ({"policies.p": {"kind": "interval", "widht": 1}}, "policies.p: unknown key 'widht'. Did you mean"),
        (
            {"policies.p": {"kind": "interval", "estimator": "owl"}},
            "policies.p: this policy needs an interval",
        ),
        ({"policies.p": "cost-adjusted"}, "delta"),
        ({"policies.p": "nowhere.py:Mine"}, "there is no file"),
        ({"policies.p": "json:JSONDecoder"}, "must inherit from simtrial.Policy"),
        ({"operations.outcome_delay": NAN}, "operations.outcome_delay: nan is not a length of time"),
        ({"operations.outcome_delay": -1}, "operations.outcome_delay: -1 is not a length of time"),
        ({"operations.outcome_delay": "3 fortnights"}, "The units are"),
        ({"operations.outcome_delay": {"kind": "exponential", "mean": NAN}}, "outcome_delay.mean: nan"),
        ({"operations.outcome_delay": {"kind": "gama"}}, "Did you mean 'gamma'?"),
        ({"operations.consent": 80}, "operations.consent: must be less than or equal to 1"),
        ({"operations.dropout": 10}, "operations.dropout: '10' gives 10"),
        ({"operations.dropout": 1}, "every patient on an arm would drop out"),
        ({"operations.eligibility": "x1 > 5"}, "operations.eligibility: fewer than 1 patient in 500"),
        ({"operations.eligibility": "x1"}, "is not true or false"),
        ({"operations.eligibility": "x3 > 0"}, "names 'x3', which is no covariate"),
        ({"operations.update_every": 0}, "operations.update_every: 0 is no interval"),
        ({"operations": {"update_every": "1 week", "pending": "pause"}}, "needs a group size"),
        ({"operations.max_cost": 100}, "nothing has a price"),
        ({"operations.randomization.size": 3}, "Use a multiple of 2"),
        ({"operations.randomization.strata": ["x1"]}, "'x1' has too many values"),
        ({"operations.randomization.ratio": [1, 1, 1]}, "one number for each arm"),
        ({"operations.sites": [{"name": "a"}] * 2}, "two sites are called 'a'"),
        ({"operations.sites.0.arrivals": -2}, "operations.sites.0.arrivals: -2 is not a rate"),
        ({"operations.sites.0.arrivals": [{"from": 5, "rate": 1}, {"from": 5, "rate": 2}]}, "in order"),
        ({"operations.sites.south.count": 2}, "the list has no item 'south'"),
        ({"costs.patient": {"treated": 5}}, "costs.patient: the arm 'control' is left out"),
        ({"costs.screening": -1}, "costs.screening: must be greater than or equal to 0"),
        ({"grid": {"operations.consent": [0.5, 2]}}, "grid (operations.consent=2): operations.consent"),
        ({"grid": {"operations.concent": [0.5]}}, "Did you mean 'consent'?"),
        ({"delta": {"treated": True}}, "true is not a number"),
        ({"policies.q.width": 1}, "there is no policy 'q'"),
        ({"operations.sites": {"count": 2}}, "[[operations.sites]]"),
        ({"delta": 0.5, "delta.treated": 1}, "Write that as a table first"),
        ({"grid": {"seed": 4}}, "seed needs a list"),
        ({"grid": {"seed": [4, 4]}}, "lists a value twice"),
    ],
)
def test_refusal(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study().replace(changes)


@pytest.mark.parametrize(
    ("text", "days"), [(3, 3), ("12 weeks", 84), ("2 Months", 60.875), ("1 year", 365.25), ("36 hours", 1.5)]
)
def test_units_of_time(text, days):
    assert Operations(max_duration=text).max_duration == days


@pytest.mark.parametrize(
    ("text", "rate"), [(2, 2), ("14 / week", 2), ("8/month", 8 / 30.4375), ("3 per day", 3)]
)
def test_units_of_rate(text, rate):
    assert Site(arrivals=text).arrivals[0].rate == rate


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_and_objects_give_the_same_study(tmp_path, encoding):
    from policies.everyone import Everyone
    from policies.interval import Interval
    from populations.scenarios import Scenario1

    text = STUDY_TEXT + '[[operations.sites]]\nname = "Zürich"\n[costs]\npatient = 5\n'
    (tmp_path / "study.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert Study.from_file(tmp_path / "study.toml") == Study(
        seed=3,
        replicates=3,
        patients=40,
        population=Scenario1(),
        policies={"all": Everyone(estimator="linear"), "active": Interval(estimator="linear", run_in=20)},
        operations=Operations(sites=[Site(name="Zürich")]),
        costs=Costs(patient=5),
    )


def test_a_grid_gives_a_column_for_each_key_and_one_table_of_events():
    grid = {
        "population.kind": ["scenario-1", "scenario-3"],
        "patients": [20, 30],
        "operations": {"consent": [1]},
    }
    results = simtrial.run(study(grid=grid, checkpoints=[25]), jobs=1, progress=False)
    assert results.trials["population.kind"].tolist() == ["scenario-1"] * 2 + ["scenario-3"] * 2
    assert results.trials["patients"].tolist() == results.trials["enrolled"].tolist() == [20, 30] * 2
    assert results.trials["operations.consent"].tolist() == [1] * 4
    assert results.curves[["planned_patients", "patients"]].head(3).to_numpy().tolist() == [
        [20, 20],
        [30, 25],
        [30, 30],
    ]
    assert results.events.groupby("variant")["x_x3"].count().tolist() == [0, 0, 20, 30]


def test_setting_a_key_takes_it_out_of_the_grid():
    varied = study(grid={"operations.consent": [0.5, 1], "seed": [1, 2]}).replace({"operations.consent": 0.7})
    assert [plan.study.operations.consent for plan in varied._plans] == [0.7, 0.7]


def test_overlapping_keys_are_obeyed_or_refused():
    varied = study(
        grid={"policies.p.estimator.standardize": [False], "policies.p.estimator": ["gp", "kernel"]}
    )
    assert [plan.study.policies["p"].estimator.standardize for plan in varied._plans] == [False, False]
    with pytest.raises(InputError, match="the grid replaces all of"):
        study(grid={"policies.p.estimator": ["gp"]}).replace({"policies.p.estimator.standardize": False})
    by_name = study(operations={"sites": [{"name": "north"}]}, grid={"operations.sites.north.count": [1, 2]})
    (plan,) = by_name.replace({"operations.sites.0.count": 9})._plans
    assert plan.study.operations.sites[0].count == 9


def test_one_arms_figure_can_vary():
    varied = study(operations={"consent": 0.9}, grid={"operations.dropout.treated": [0.1, 0.2]})
    assert [[each.text for each in plan.dropout] for plan in varied._plans] == [["0", "0.1"], ["0", "0.2"]]


def test_a_grid_over_a_site_can_be_set_by_its_dotted_key():
    changed = study().replace({"grid.operations.sites.0.count": [1, 3]})
    assert [plan.study.operations.sites[0].count for plan in changed._plans] == [1, 3]


def test_a_covariate_called_site_is_not_mistaken_for_the_sites():
    covariates = {"site": {"kind": "bernoulli", "p": 0.5}}
    population = {"kind": "formula", "covariates": covariates, "arms": {"a": "0", "b": "site"}}
    with pytest.raises(InputError, match="could mean"):
        study(population=population, operations={"randomization": {"strata": ["site"]}})


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_study_is_valid(name):
    assert Study.from_file(name).policies


def test_an_arm_cannot_take_the_column_of_anothers_standard_error():
    def arms(*names):
        return {"kind": "formula", "covariates": {"x": "normal"}, "arms": dict.fromkeys(names, 0)}

    study(population=arms("b", "b_se"))  # Only a monitor gives the control a column.
    with pytest.raises(InputError, match="arm 'b_se'"):
        study(population=arms("b", "b_se"), monitor={"kind": "bayesian", "looks": {"shares": [1]}})
    with pytest.raises(InputError, match="arm 'b_se'"):
        study(population=arms("a", "b", "b_se"))
