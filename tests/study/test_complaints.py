"""A value of the wrong size or type is refused in the words of a study file, wherever it is given."""

import re

import pytest
from pydantic import ValidationError
from small_studies import study

from populations.formula import MOST_ARMS
from simtrial import InputError, Operations, Site

PYDANTICS = re.compile(r"should|valid|Input|Dictionary|List|String|pydantic|instance of|unable to")
NORMAL = {"kind": "normal", "mean": 0, "sd": 1}
FORMULA = {"kind": "formula", "covariates": {"x": NORMAL}, "arms": {"a": "1", "b": "1"}}


def refusal(make, **keys):
    with pytest.raises(InputError) as error:
        make(**keys)
    assert not PYDANTICS.search(str(error.value))
    return str(error.value)


def levels(count):
    return {"covariates": {"x": {"kind": "categorical", "levels": [f"l{each}" for each in range(count)]}}}


@pytest.mark.parametrize(
    ("keys", "key", "numbers"),
    [
        ({"arms": {f"a{each}": "1" for each in range(MOST_ARMS + 1)}}, "arms", [MOST_ARMS + 1, MOST_ARMS]),
        (levels(150), "covariates.x.levels", [150, 100]),
        (levels(1), "covariates.x.levels", [2, 1]),
        (
            {"outcome": {"kind": "survival", "horizon": 200, "changes": list(range(1, 151))}},
            "outcome.changes",
            [150, 100],
        ),
        ({"covariates": {}}, "covariates", []),
    ],
)
def test_too_many_or_too_few_are_counted_beside_the_limit(keys, key, numbers):
    message = refusal(study, population=FORMULA | keys)
    assert message.startswith(f"population.{key}: ")
    assert list(map(int, re.findall(r"\d+", message))) == numbers


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("patients", "many"),
        ("patients", 2.5),
        ("rule", "perhaps"),
        ("checkpoints", 5),
        ("operations", 3),
        ("operations.pending", "wait"),
        ("operations.consent", [1]),
        ("operations.sites.0.name", 7),
        ("operations.sites.0.name", ""),
    ],
)
def test_a_value_of_the_wrong_type_is_refused_by_its_key(key, value):
    assert refusal(study().replace, changes={key: value}).startswith(f"{key}: ")


def test_a_part_made_on_its_own_is_refused_alike():
    assert refusal(Site, count=0).startswith("count: ")
    assert refusal(Operations, sites=[{"count": 0}]).startswith("sites.0.count: ")


def test_a_part_made_on_its_own_is_still_caught_as_pydantics_error():
    with pytest.raises(ValidationError) as error:
        Site(count=0)
    assert [fault["loc"] for fault in error.value.errors()] == [("count",)]
