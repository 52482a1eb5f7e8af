"""A rule's tree: the best of its kind, in the covariates' own terms, with an honest account of its loss."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_drawn_from
from scipy import stats
from small_studies import run

import simtrial
from simtrial.analysis.tree import grow

AGE = {"kind": "uniform", "low": 40, "high": 90}


def leaves(columns, contrast):
    losses = np.column_stack([np.maximum(contrast, 0), np.maximum(-contrast, 0)])
    return {
        frozenset(q.text(answer) for q, answer in path): arm for path, arm in grow(columns, losses).items()
    }


def test_it_finds_two_covariates_that_only_matter_together():
    rows = pd.DataFrame(product(range(40, 90), "ABCD", range(3)), columns=["age", "stage", "noise"])
    columns = {"noise": rows["noise"].to_numpy(float), "age": rows["age"].to_numpy(float)}
    columns["stage"] = pd.Categorical(rows["stage"])
    contrast = np.where((rows["age"] > 64) == rows["stage"].isin(["B", "D"]), 1.0, -1.0)
    assert leaves(columns, contrast) == {
        frozenset({"age <= 64", "stage is A or C"}): 1,
        frozenset({"age <= 64", "stage is B or D"}): 0,
        frozenset({"age > 64", "stage is A or C"}): 0,
        frozenset({"age > 64", "stage is B or D"}): 1,
    }


def test_it_asks_no_more_than_it_needs_however_many_covariates():
    rng = np.random.default_rng(0)
    columns = {f"x{n}": rng.normal(size=500) for n in range(100)} | {
        "marker": rng.integers(2, size=500) * 1.0
    }
    assert leaves(columns, columns["marker"] - 0.3) == {
        frozenset({"marker is 0"}): 0,
        frozenset({"marker is 1"}): 1,
    }
    assert leaves(columns, np.ones(500)) == {frozenset(): 1}
    assert leaves({"same": np.ones(500)}, columns["marker"] - 0.9) == {frozenset(): 0}


def test_many_levels_are_grouped_by_what_they_favour():
    site = pd.Categorical(np.repeat([f"s{n:02}" for n in range(30)], 10))
    found = leaves({"site": site}, np.where(site.codes % 2, 1.0, -1.0))
    assert found[frozenset({"site is " + " or ".join(site.categories[1::2])})] == 1


def noiseless(covariates, treated, **keys):
    outcome = {"kind": "normal", "sd": 0.001}
    arms = {"control": "0", "treated": treated}
    return {"kind": "formula", "covariates": covariates, "arms": arms, "outcome": outcome} | keys


def test_the_cut_is_in_years_net_of_delta_and_is_stored(tmp_path):
    """The chance of a false alarm is under 2 in 10,000."""
    population = noiseless({"age": AGE}, "(60 - age) / 10", better="lower")
    run(out=tmp_path, population=population, delta=1, patients=400)
    tree = pickle.loads(pickle.dumps(simtrial.load(tmp_path).rule("p"))).tree
    assert [leaf.arm for leaf in tree.leaves] == ["control", "treated"]
    # With 8 patients a year of age, none falls within 1.3 years on one side with the probability exp(−10.4).
    cut = float(tree.leaves[1].conditions[0].removeprefix("age > "))
    assert cut == pytest.approx(70, abs=1.3)
    assert_drawn_from(round(10_000 * tree.leaves[1].share), stats.binom(10_000, (90 - cut) / 50))
    assert all(part in str(tree) for part in ("treated", f"{tree.leaves[1].share:.0%}"))
    stored = pd.read_parquet(tmp_path / "trees.parquet")
    assert stored[list(tree.rows()[0])].to_dict("records") == tree.rows()


def test_a_diagonal_loses_what_two_steps_must():
    """Each margin is over 5 Monte Carlo errors, so the chance of a false alarm is under 5 in 10,000."""
    # Two steps leave four right triangles with legs of 1/4, each of which loses legs³ / 6.
    unit = {"kind": "uniform", "low": 0, "high": 1}
    tree = run(population=noiseless({"a": unit, "b": unit}, "a - b"), patients=1500).rule("p").tree
    # Between seeds the regret has an SD of 4.5%, and the agreement one of 0.0043. One step would give four
    # times the regret, and an agreement of 3/4.
    assert tree.rule_regret == pytest.approx(0, abs=1e-6)
    assert tree.regret == pytest.approx(4 / 4**3 / 6, rel=0.25)
    assert tree.expected_loss == pytest.approx(tree.regret, rel=0.01)
    assert tree.agreement == pytest.approx(7 / 8, abs=0.025)


def test_a_second_question_on_a_category_names_only_the_levels_left():
    stage = {"kind": "categorical", "levels": ["I", "II", "III"]}
    arms = {"a": "stage == 'I'", "b": "stage == 'II'", "c": "stage == 'III'"}
    tree = run(population=noiseless({"stage": stage}, "0") | {"arms": arms}, patients=90).rule("p").tree
    last = {leaf.arm: leaf.conditions[-1] for leaf in tree.leaves}
    assert last == {"a": "stage is I", "b": "stage is II", "c": "stage is III"}
