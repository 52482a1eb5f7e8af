"""Starts a new Python for each example, by forking one that has imported the libraries and none of simtrial.

It reads a request from each line of its input, and prints that process's exit status.
"""

import gc
import json
import os
import runpy
import sys
from importlib import import_module
from types import ModuleType

import numba

LIBRARIES = (
    "hypothesis.strategies",
    "jinja2",
    "matplotlib.backends.backend_svg",
    "matplotlib.figure",
    "pandas",
    "pyarrow.dataset",
    "pyarrow.parquet",
    "pydantic.main",
    "scipy.stats",
    "sklearn.ensemble",
    "typer",
)


def next_request():
    """Returns only in a child."""
    for line in sys.stdin:
        if not (child := os.fork()):
            return json.loads(line)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    sys.exit()


def become(words, folder, output):
    """Do what `simtrial ...`, `python -c CODE` or `python FILE` would, with any `> FILE` after it."""
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    os.dup2(1, 2)
    if words[-2:-1] == [">"]:
        *words, _, file = words
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    match words:
        case ["simtrial", *_]:
            sys.argv = words
            runpy.run_module("simtrial", run_name="__main__")
        case ["python", "-c", code]:
            sys.argv, sys.path[:0] = ["-c"], [""]
            sys.modules["__main__"] = main = ModuleType("__main__")
            exec(code, vars(main))
        case ["python", script] if script.endswith(".py"):
            sys.argv, sys.path[:0] = [script], [folder]
            runpy.run_path(script, run_name="__main__")
        case _:
            os.execvp(words[0], words)


if __name__ == "__main__":
    for name in LIBRARIES:
        import_module(name)
    numba.njit(lambda: 0)()  # The compiler loads its parts at the first call.
    gc.freeze()
    become(**next_request())
