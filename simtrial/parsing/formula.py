"""Evaluate arithmetic on covariates. Only known syntax is walked, so a formula can run no other code."""

import ast
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Set
from contextvars import ContextVar
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import CoreSchema, core_schema

from simtrial.errors import InputError, suggest
from simtrial.stats.arrays import Floats

MOST_CHARACTERS = 5000
MOST_DEPTH = 100
MOST_NODES = 20_000

PARAMETERS: ContextVar[Mapping[str, "Formula"]] = ContextVar("parameters")
"""While a study is read, these are its parameters. At other times a formula's copy keeps those it had."""

_LEVEL_OR_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`""")

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    # As arithmetic on 0 and 1, so that NaN does not pass for true.
    ast.Not: lambda a: 1 - np.sign(np.abs(a)),
    ast.And: lambda a, b: np.sign(np.minimum(np.abs(a), np.abs(b))),
    ast.Or: lambda a, b: np.sign(np.maximum(np.abs(a), np.abs(b))),
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# Each function with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in ("abs", "sqrt", "log", "exp", "sin", "cos", "tanh")},
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
    "where": (lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)), 3),
}


class Formula:
    """A formula, such as `0.02 * age + (clinic == "north")`, gives each patient a number. True counts as 1.

    As the type of an option, it accepts text or a number, and may use the study's `[parameters]`.
    """

    def __init__(self, text: "str | float | Formula") -> None:
        if isinstance(text, bool) or not isinstance(text, str | int | float | Formula):
            raise InputError(f"expected a number or a formula in quotes, not {text!r}.")
        self.text = " ".join(str(text).split())
        if len(self.text) > MOST_CHARACTERS:
            raise self._refusal(f"is longer than {MOST_CHARACTERS} characters. Shorten it.")
        source, names = _without_backticks(self.text)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            cause = getattr(error, "msg", "nested too deeply")
            if self.text.endswith("%"):
                raise self._refusal("is a percentage. Write a share instead, such as 0.8 for 80%.") from None
            raise self._refusal(
                f"cannot be read ({cause}). Check its brackets and operators, and put `backticks` round a "
                "name with spaces."
            ) from None
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Name):
                node.id = names.get(node.id, node.id)
        if b"#" in source.encode()[self._tree.end_col_offset :]:
            raise self._refusal("has a # that would hide the rest of it. Put comments outside the quotes.")
        self._check_depth()
        self._written = frozenset(_column_names(self._tree))
        parameters = PARAMETERS.get(getattr(text, "parameters", {}))
        self._other_names = tuple(parameters)
        self.parameters = self._used_among(parameters)
        """The parameters that its text names."""
        self._nodes: int = sum(1 for _ in ast.walk(self._tree))
        if self.parameters:
            self._tree = _Binding(self).visit(self._tree)
            if self._nodes > MOST_NODES:
                raise self._refusal("is too long with its parameters written out. Simplify them.")
            self._check_depth()
        self.names = frozenset(_column_names(self._tree))
        """The columns that it needs, those of its parameters included."""

    @property
    def is_stale(self) -> bool:
        """Say whether it was made with other parameters than those of the study that is being read."""
        return self.parameters != self._used_among(PARAMETERS.get(self.parameters))

    def _used_among(self, parameters: Mapping[str, "Formula"]) -> dict[str, "Formula"]:
        return {name: value for name, value in parameters.items() if name in self._written}

    def _check_depth(self) -> None:
        level: list[ast.AST] = [self._tree]
        for _ in range(MOST_DEPTH):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._refusal(f"is nested more than {MOST_DEPTH} deep. Simplify it, or bracket long sums.")

    def __call__(self, patients: pd.DataFrame) -> Floats:
        """Return one finite value a patient, or raise an InputError that quotes the formula."""
        with np.errstate(all="ignore"):
            values = np.full(len(patients), self._number(self._tree, patients))
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            where = ", ".join(f"{name} = {patients[name].iloc[row]}" for name in self.columns_used(patients))
            raise self._refusal(
                f"gives {values[row]}{where and ' where ' + where}. It must be finite for every patient: "
                "look for a huge power, a division by 0, or the log or root of a negative number."
            )
        return values

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and (self.text, self.parameters) == (other.text, other.parameters)

    def __hash__(self) -> int:
        return hash(self.text)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls, serialization=core_schema.to_string_ser_schema(when_used="always")
        )

    def columns_used(self, patients: pd.DataFrame) -> list[str]:
        return [name for name in patients.columns if name in self.names]

    def _number(self, node: ast.expr, patients: pd.DataFrame) -> Floats:
        value = self._value(node, patients)
        if isinstance(value, str | pd.Categorical):
            raise self._refusal(
                f"uses {ast.unparse(node)} as a number. Compare a category with one of its levels, "
                'as in clinic == "north".'
            )
        return np.asarray(value, dtype=float)

    def _value(self, node: ast.expr, patients: pd.DataFrame) -> Any:
        if (name := _column_name(node)) is not None:
            return self._column(name, patients)
        match node:
            case ast.Constant(value=str() as level):
                return level
            case ast.Constant(value=int() | float() as number):
                return float(number) if number <= sys.float_info.max else np.inf
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(left, patients), self._number(right, patients))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(operand, patients))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], [self._number(each, patients) for each in operands])
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                sides = pairwise([self._value(each, patients) for each in (left, *others)])
                tests = [self._compare(op, *pair) for op, pair in zip(ops, sides, strict=True)]
                return reduce(np.multiply, tests)
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, [self._number(each, patients) for each in arguments])
        hint = " Write a power as **." if "^" in self.text else ""
        raise self._refusal(
            f"is not plain arithmetic. Use + - * / **, comparisons, and, or, not, "
            f"{', '.join(_FUNCTIONS)}.{hint}"
        )

    def _column(self, name: str, patients: pd.DataFrame) -> Any:
        if name in patients.columns:
            column = patients[name]
            return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy(float)
        if name == "pi":
            return np.pi
        hint = suggest(name, [*patients.columns, *self._other_names])
        raise self._refusal(
            f"names {name!r}, which is no covariate{' or parameter' * bool(self._other_names)}. {hint}"
        )

    def _compare(self, op: ast.cmpop, left: Any, right: Any) -> Floats:
        if isinstance(left, str):
            left, right = right, left
        if not any(isinstance(side, str | pd.Categorical) for side in (left, right)):
            left, right = np.asarray(left, dtype=float), np.asarray(right, dtype=float)
            # NaN must not pass for a false test.
            return np.where(np.isnan(left) | np.isnan(right), np.nan, _OPERATORS[type(op)](left, right))
        is_equality = isinstance(op, ast.Eq | ast.NotEq)
        if not (is_equality and isinstance(left, pd.Categorical) and isinstance(right, str)):
            raise self._refusal('must compare a category with a level in quotes, as in clinic == "north".')
        if right not in left.categories:
            raise self._refusal(f"names the unknown level {right!r}. {suggest(right, left.categories)}")
        return np.asarray((left == right) == isinstance(op, ast.Eq), dtype=float)

    def _call(self, name: str, arguments: list[Floats]) -> Any:
        if name not in _FUNCTIONS:
            raise self._refusal(f"calls the unknown function {name!r}. {suggest(name, _FUNCTIONS)}")
        function, count = _FUNCTIONS[name]
        if len(arguments) != (count or max(len(arguments), 2)):
            raise self._refusal(f"must give {name} {count or 'two or more'} argument(s).")
        return function(*arguments)

    def _refusal(self, complaint: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"the formula {shown!r} {complaint}")


class _Binding(ast.NodeTransformer):
    """Puts each of a formula's parameters in the place of its name, and counts the nodes that this adds."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Call):
            node.args = list(map(self.visit, node.args))
            return node
        if (name := _column_name(node)) is None:
            return self.generic_visit(node)
        if (parameter := self._formula.parameters.get(name)) is None:
            return node
        self._formula._nodes += parameter._nodes
        return parameter._tree


def in_order_of_need(what: str, needs: Mapping[str, Set[str]]) -> list[str]:
    """Order the names so that each comes after those that its formulas use, or refuse a circle."""
    graph = {name: sorted(own & needs.keys()) for name, own in needs.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        first, *others = reversed(error.args[1])
        raise InputError(
            f"the {what} depend on each other in a circle: {first} uses {', which uses '.join(others)}. "
            "Define one of them without the others."
        ) from None


def _without_backticks(text: str) -> tuple[str, dict[str, str]]:
    """Replace each name in backticks with a plain one. Return the text and the original names."""
    names = {f"_quoted{found.start()}": found[1] for found in _LEVEL_OR_NAME.finditer(text) if found[1]}
    return _LEVEL_OR_NAME.sub(lambda found: f"_quoted{found.start()} " if found[1] else found[0], text), names


def _column_names(node: ast.AST) -> Iterator[str]:
    """Find the columns that a node names, leaving out functions and the stems of dotted names."""
    if (name := _column_name(node)) is not None:
        yield name
        return
    for child in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        yield from _column_names(child)


def _column_name(node: ast.AST) -> str | None:
    """Return the name that a node spells, if any. Dots are part of a name, as in `BL.PD.avg`."""
    if isinstance(node, ast.Attribute) and (stem := _column_name(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
