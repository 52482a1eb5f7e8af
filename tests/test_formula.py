import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simtrial.contracts import Formula
from simtrial.errors import InputError

PATIENTS = pd.DataFrame(
    {"x": [-1.0, 0.0, 4.0], "BL.PD": [1, 2, 3], "site": pd.Categorical(["north", "south", "#3"])}
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (2, [2, 2, 2]),
        ("1 + 2 * x\n - BL.PD / 2", [-1.5, 0, 7.5]),
        ("`x` + 2 * `BL.PD`", [1, 4, 10]),
        ("-x ** 2 + 2 ** -1", [-0.5, 0.5, -15.5]),
        ("(x > 0) - (x < 0)", [-1, 0, 1]),
        ("-1 < x <= 0", [0, 1, 0]),
        ("x and BL.PD > 1 or not BL.PD - 1", [1, 0, 1]),
        ("min(x, 1, BL.PD) + max(x, 0)", [-1, 0, 5]),
        ("where(x > 0, sqrt(x), abs(x))", [1, 0, 2]),
        ("log(exp(x)) + sin(pi / 2) + cos(0) + tanh(0)", [1, 2, 6]),
        ("(site == 'north') + 2 * ('#3' != site)", [3, 2, 0]),
    ],
)
def test_arithmetic(text, expected):
    np.testing.assert_allclose(Formula(text)(PATIENTS), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9 ** 9 ** 9 ** 9", "gives inf"),
        pytest.param("0x" + "f" * 4500, "gives inf", id="enormous integer"),
        ("1 / x", "gives inf where x = 0"),
        ("log(x) > 0", "gives nan where x = -1"),
        ("sqrt(x) and 1", "gives nan"),
        ("not sqrt(x)", "gives nan"),
        ("where(sqrt(x), 1, 0)", "gives nan"),
        pytest.param("(" * 1000 + "x" + ")" * 1000, "nested", id="deep brackets"),
        pytest.param("-" * 4000 + "x", "nested", id="deep signs"),
        pytest.param("x + " * 2000 + "x", "longer than", id="long"),
        ("x # the marker\n + 1", "hide the rest"),
        ("", "cannot be read"),
        ("2x", "cannot be read"),
        ("x ^ 2", r"power as \*\*"),
        ("X", "Did you mean 'x'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("min(x)", "two or more"),
        ("site + 1", "as a number"),
        ("site > 'north'", "level in quotes"),
        ("site == 'North'", "Did you mean 'north'"),
        (True, "expected a number"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)(PATIENTS)


@pytest.mark.parametrize(
    "template",
    [
        "open({path!r}, 'w')",
        "__import__('pathlib').Path({path!r}).touch()",
        "x.tofile({path!r})",
        "(lambda: open({path!r}, 'w'))()",
        "[open({path!r}, 'w') for _ in x]",
        'f\'{{open("{path}", "w")}}\'',
    ],
)
def test_runs_no_other_code(template, tmp_path):
    with pytest.raises(InputError):
        Formula(template.format(path=str(tmp_path / "written")))(PATIENTS)
    assert not list(tmp_path.iterdir())


TOKENS = [
    "x",
    "site",
    "'north'",
    "0",
    "1e308",
    "1j",
    "None",
    "log",
    "max",
    "where",
    "and",
    "not",
    "if",
    "else",
]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*TOKENS, *"+-*/(),<.[]", "**", "=="]), max_size=7).map(" ".join))
def test_any_text_gives_finite_numbers_or_a_refusal(text):
    try:
        values = Formula(text)(PATIENTS)
    except InputError as error:
        assert "the formula" in str(error)
    else:
        assert values.shape == (3,)
        assert np.isfinite(values).all()


def test_backticks_hold_any_name():
    patients = pd.DataFrame({"Pain (0-10) #1": [2, 4], "patient's site": pd.Categorical(["`a`", "b"])})
    formula = Formula("`Pain (0-10) #1` * (`patient's site` == '`a`')")
    assert formula(patients).tolist() == [2, 0]
    assert formula.columns_used(patients) == list(patients)


def test_neither_the_stem_of_a_name_nor_a_function_is_a_column_used():
    patients = pd.DataFrame(columns=["age", "age.onset", "max", "dose"])
    assert Formula("max(age.onset, -dose) > 1").columns_used(patients) == ["age.onset", "dose"]
