"""What spares a trial its fixed costs changes no draw and no truth."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import run

from simtrial.protocol.streams import Streams


@settings(max_examples=30, derandomize=True, database=None, deadline=None)
@given(st.integers(0, 2**200), st.integers(0, 2**40), st.text())
def test_a_stream_is_numpys_own_child_of_the_seed(seed, replicate, purpose):
    key = int.from_bytes(hashlib.sha256(repr((purpose,)).encode()).digest()[:8])
    expected = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate, key)))
    assert Streams(seed, replicate).generator(purpose).random() == expected.random()


@pytest.mark.parametrize(
    ("keys", "effect"),
    [
        ({"parameters": {"benefit": 0.3}}, 0.3),
        ({"parameters": {"benefit": "3000 * (x > 3)"}}, 3000 * 0.00135),
        ({"parameters": {"benefit": 0.3}, "operations": {"adherence": {"treated": 0.5}}}, 0.15),
    ],
    ids=["the same for all", "through a parameter, for a few", "diluted"],
)
def test_the_true_effect_is_taken_as_common_only_where_it_is(keys, effect):
    arms = {"control": 0, "treated": "benefit"}
    population = {"kind": "formula", "covariates": {"x": {"kind": "normal"}}, "arms": arms}
    # The few number about 54 of the 40,000 test patients: half that is 3.7 errors away, a chance of 0.0003.
    trials = run(population=population, rule=False, replicates=4, **keys).trials
    assert trials["effect_true"].mean() == pytest.approx(effect, rel=0.5 if effect > 1 else 1e-9)
