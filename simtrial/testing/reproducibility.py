"""Tests that a seed fixes a trial, whether it is run again, after another trial or in another process."""

import dis
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import CodeType
from typing import Any

import numpy as np

from simtrial.engine.threads import one_thread
from simtrial.errors import InputError
from simtrial.protocol.plan import Plan
from simtrial.running.shipping import Parcel, users_modules
from simtrial.testing.counterexamples import by_name
from simtrial.testing.invariants import Invariant, S, Strata, Violation, plan_of
from simtrial.testing.isolation import classes_in, functions_of, isolated, plug_ins_in
from simtrial.testing.strategies import Table

Trace = dict[str, Any]
"""A trace holds all that a plug-in answered in one trial, under labels such as "the means"."""
Tracer = Callable[[Plan, int], Trace]
"""A tracer runs one replicate of a plan and returns its trace."""

# Each process has an even chance of reversing the order of a set of two.
PROCESSES_FOR_SETS = 8
# Where an array lies in memory can sway a sum's last digits.
ROUNDING = 1e-7
_IN_PROGRESS = "SIMTRIAL_REPEATING"


def reproducibility_invariants(
    tracer: Tracer, studies: Callable[[S], Strata], one_study: Callable[[S], Strata], *, cure: str
) -> tuple[Invariant[S], ...]:
    """Build the three invariants of reproducibility, which every family shares.

    `one_study` gives the study that is run in a new process. `cure` says where randomness should come from.
    """
    return (
        Invariant(
            "repeatable",
            f"Nobody can reproduce or resume a run unless the seed fixes it. {cure}",
            studies,
            partial(_repeat, tracer),
        ),
        Invariant(
            "no-leaked-state",
            "Trials that share state are not independent, and their results depend on the number of workers. "
            "Keep none on the class, in the module or on a population. Other plug-ins set it up in `start`.",
            studies,
            partial(_follow_another_trial, tracer),
            needs=("repeatable",),
        ),
        Invariant(
            "same-in-every-process",
            "Python hashes text anew in each process, so the order of a set differs between workers and "
            "between runs. Sort a set before its order can matter, and do not call `hash`.",
            one_study,
            partial(_repeat_elsewhere, tracer),
            needs=("repeatable", "no-leaked-state"),
            shrinks=False,
        ),
    )


def _alone(tracer: Tracer, table: Table, replicate: int = 0, global_seed: int = 0) -> Trace:
    with isolated(table, global_seed):
        return tracer(plan_of(table), replicate)


def _repeat(tracer: Tracer, table: Table) -> None:
    first, second = (_alone(tracer, table, global_seed=seed) for seed in (0, 1))
    require_alike(first, second, "Run again with the same seed")


def _follow_another_trial(tracer: Tracer, table: Table) -> None:
    alone = _alone(tracer, table, replicate=1)
    with isolated(table):
        plan = plan_of(table)
        tracer(plan, 0)
        try:
            second = tracer(plan, 1)
        except Violation as violation:
            raise Violation(
                f"Replicate 1 runs alone, but not after replicate 0. {violation.detail}"
            ) from None
    require_alike(alone, second, "When replicate 1 ran after replicate 0, and not alone")


def _repeat_elsewhere(tracer: Tracer, table: Table) -> None:
    if _IN_PROGRESS in os.environ:  # The plug-in's file calls `check` as it is loaded.
        return
    here = _alone(tracer, table)
    try:
        parcel = Parcel((tracer, by_name(table, scripts=False)), [plan_of(table).study])
    except InputError as error:
        raise Violation(str(error)) from None
    for hash_seed in range(1, 1 + (PROCESSES_FOR_SETS if _uses_sets(table) else 1)):
        there = _in_new_process(parcel, hash_seed)
        require_alike(here, there, f"In a process with PYTHONHASHSEED={hash_seed}", ROUNDING)


def _uses_sets(table: Table) -> bool:
    """Tell whether a plug-in uses sets or hashes in its options, its file or a file beside it."""
    code = {function.__code__ for kind in classes_in(table) for function in functions_of(kind)}
    neighbours = {str(module.__file__) for module in users_modules([plan_of(table).study])}
    for file in map(Path, neighbours | {each.co_filename for each in code}):
        with suppress(OSError, SyntaxError):  # A notebook's cell is no file.
            code.add(compile(file.read_bytes(), file, "exec"))
    options = (value for plug_in in plug_ins_in(table) for value in vars(plug_in).values())
    return any(map(_builds_sets, code)) or any(isinstance(value, set | frozenset) for value in options)


def _builds_sets(code: CodeType) -> bool:
    return (
        not {"set", "frozenset", "hash"}.isdisjoint(code.co_names)
        or any(step.opname == "BUILD_SET" for step in dis.get_instructions(code))
        or any(
            _builds_sets(each) if isinstance(each, CodeType) else isinstance(each, frozenset)
            for each in code.co_consts
        )
    )


def _in_new_process(parcel: Parcel[Any], hash_seed: int) -> Trace:
    paths = os.pathsep.join(filter(None, sys.path))
    environment = os.environ | {"PYTHONHASHSEED": str(hash_seed), "PYTHONPATH": paths, _IN_PROGRESS: "1"}
    with TemporaryDirectory(prefix="simtrial-") as scratch:
        exchange = Path(scratch, "exchange")
        exchange.write_bytes(pickle.dumps(parcel))
        code = f"from {__name__} import trace_from_file as run; run({str(exchange)!r})"
        done = subprocess.run(
            [sys.executable, "-P", "-c", code], env=environment, capture_output=True, errors="replace"
        )
        if done.returncode:
            raise Violation(f"With PYTHONHASHSEED={hash_seed}, another process failed. {done.stderr.strip()}")
        trace: Trace = pickle.loads(exchange.read_bytes())
    return trace


def trace_from_file(exchange: str) -> None:
    """Run the trial that another process left in a file, and replace it with the trace."""
    tracer, table = pickle.loads(Path(exchange).read_bytes()).open()
    try:
        with one_thread():
            # Loading comes first, as it did in the parent, since it may draw from the global generators.
            study = plan_of(table).study
            loaded = {key: getattr(study, key) for key in ("population", "policies", "monitor")}
            trace = _alone(tracer, table | loaded)
    except Violation as violation:
        sys.exit(violation.detail)
    Path(exchange).write_bytes(pickle.dumps(trace))


def require_alike(first: Trace, second: Trace, circumstance: str, tolerance: float = 0.0) -> None:
    """Raise a Violation if two traces differ by more than `tolerance` times their largest magnitude."""
    for label in first | second:
        one, other = np.asarray(first.get(label)), np.asarray(second.get(label))
        if one.shape != other.shape:
            raise Violation(f"{circumstance}, {label} went from the shape {one.shape} to {other.shape}.")
        unlike = one != other
        if unlike.any() and one.dtype.kind == other.dtype.kind == "f":
            scale = np.abs(one[np.isfinite(one)]).max(initial=0)
            unlike = ~np.isclose(one, other, rtol=0, atol=tolerance * scale, equal_nan=True)
        if unlike.any():
            raise Violation(f"{circumstance}, {label} went from {one[unlike][0]} to {other[unlike][0]}.")
