"""`[parameters]`: a study that uses them must equal the one with their values written out."""

import pickle

import pytest
from pandas.testing import assert_frame_equal
from small_studies import run, study

import simtrial
from populations.formula import FormulaPopulation
from simtrial import InputError, Study
from simtrial.planning.candidates import candidates_in
from simtrial.study.definition import plans_of


def population(treated="benefit", **keys):
    return {"kind": "formula", "covariates": {"x": "normal"}, "arms": {"c": 0, "t": treated}} | keys


def true_effects(chosen):
    return simtrial.run(chosen, jobs=1, progress=False).trials["effect_true"].tolist()


def everywhere(cut, share, high):
    return {
        "population": population(
            f"{cut} ** 2 * {high}", covariates={"x": "normal", "b": {"kind": "bernoulli", "p": share}}
        ),
        "operations": {
            "eligibility": f"x > 4 * {cut}",
            "dropout": f"{share} * {high}",
            "adherence": {"t": f"1 - {share}"},
            "randomization": {"strata": [high]},
        },
        "analysis": {"adjust": [high, f"b * {cut}"]},
        "monitor": {"kind": "enrichment", "subgroup": high, "looks": {"shares": [0.5, 1]}},
    }


def test_they_serve_in_every_formula_on_a_worker_and_in_a_stored_study(tmp_path):
    parameters = {"high": "x > cut", "cut": -0.25, "share": 0.2}
    named = study(parameters=parameters, patients=80, **everywhere("cut", "share", "high"))
    simtrial.run(pickle.loads(pickle.dumps(named)), tmp_path / "out", jobs=1, progress=False)
    stored, plain = (
        simtrial.load(tmp_path / "out"),
        run(patients=80, **everywhere("(-0.25)", "0.2", "(x > -0.25)")),
    )
    assert_frame_equal(stored.trials.select_dtypes("number"), plain.trials.select_dtypes("number"))
    assert stored.rule("p").covariates == ("x", "b")


def test_a_grid_and_a_copy_bind_every_formula_afresh():
    keys = everywhere("cut", "share", "high") | {"patients": 80}
    first, second = (
        study(parameters={"high": "x > cut", "cut": cut, "share": 0.2}, **keys) for cut in (-0.25, -1)
    )
    expected = simtrial.run(second, jobs=1, progress=False).trials[["estimate", "effect_true", "screened"]]
    for changes in ({"parameters.cut": -1}, {"grid": {"parameters.cut": [-1]}}):
        found = simtrial.run(first.replace(changes), jobs=1, progress=False).trials
        assert_frame_equal(found[expected.columns], expected)


def test_an_axis_reads_by_name():
    swept = study(
        population=population(), parameters={"benefit": 1}, grid={"parameters.benefit": [0.3, "1 / 2"]}
    )
    assert [plan.variant for plan in plans_of(swept)] == ["benefit = 0.3", "benefit = 1 / 2"]
    assert true_effects(swept) == pytest.approx([0.3, 0.5])
    assert len({each.population for each in candidates_in(swept, ())}) == 2


def test_an_object_from_outside_takes_the_parameters_of_its_study():
    made = FormulaPopulation(covariates={"x": "normal"}, arms={"c": 0, "t": "pi"})
    assert true_effects(study(population=made, parameters={"pi": 0.5})) == [0.5]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"parameters": {"benefit": "a", "a": "benefit"}}, "parameters depend on each other in a circle"),
        ({"parameters": {"benefit": 1, "x": 2}}, "parameters.x: .* hide the covariate"),
        ({"parameters": {"benefit": 1, "outcome": 2}}, "parameters.outcome: .* hide"),
        ({"parameters": {"benefit": True}}, "parameters.benefit: expected a number"),
        ({"parameters": {"benefit": float("inf")}}, "parameters.benefit: must be a finite"),
        ({"parameters": {"benefit": 1, "a b": 1}}, "could not name"),
        ({"parameters": {"benfit": 1}}, "Did you mean 'benfit'"),
        ({"parameters": 1}, "must be a table"),
        ({"grid": {"parameters.benfit": [1, 2]}}, "no formula uses .* Did you mean 'benefit'"),
        (
            {"parameters": {"benefit": 1, "a": 1, "b": "a"}, "assumptions": {"parameters.a": [2]}},
            "no formula",
        ),
        ({"population": population(drift="day"), "parameters": {"benefit": 1, "day": 1}}, "hide the day"),
        (
            {"parameters": {"benefit": "p40", "p0": 1} | {f"p{n + 1}": f"p{n} + p{n}" for n in range(40)}},
            "too long",
        ),
    ],
)
def test_slips_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        study(**{"population": population(), "parameters": {"benefit": 1}} | keys)


def test_a_misspelt_setting_is_refused():
    with pytest.raises(InputError, match="Did you mean 'benefit'"):
        Study.replace(study(population=population(), parameters={"benefit": 1}), {"parameters.benfit": 2})


def test_a_parameter_cannot_pass_on_a_hidden_covariate():
    covariates = {"x": "normal", "u": {"kind": "normal", "hidden": True}}
    with pytest.raises(InputError, match="'u' is hidden"):
        study(
            population=population(covariates=covariates),
            parameters={"benefit": "u > 0"},
            analysis={"adjust": ["benefit"]},
        )
