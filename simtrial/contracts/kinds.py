"""Finds the class behind a `kind`: an entry point, `module:Class` or `file.py:Class`."""

import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from simtrial.errors import InputError, suggest

FILE_MODULE_PREFIX = "_simtrial_plugin_"

_study_folder: ContextVar[Path] = ContextVar("study_folder")


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Within the block, paths in a study start from `folder`."""
    token = _study_folder.set(folder)
    try:
        yield
    finally:
        _study_folder.reset(token)


def locate(path: Path) -> Path:
    return (_study_folder.get(Path.cwd()) / path.expanduser()).resolve()


@cache
def installed(family: str) -> dict[str, EntryPoint]:
    """The named kinds of a family, ours and other packages' alike."""
    return {point.name: point for point in entry_points(group=f"simtrial.{family}")}


def find(family: str, kind: object) -> type:
    if isinstance(kind, type):
        return kind
    if not isinstance(kind, str):
        raise InputError(f"expected the name of a kind, not {kind!r}. {suggest('', installed(family))}")
    source, _, name = kind.rpartition(":")
    if not source:
        return _load_installed(family, kind)
    module = _load_file(locate(Path(source))) if source.endswith(".py") else _load_module(source)
    found = getattr(module, name, None)
    if not isinstance(found, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{module.__file__} has no class {name!r}. {suggest(name, classes)}")
    return found


def name_of(family: str, kind: type) -> str:
    """The `kind` under which `find` gives this class."""
    target = f"{kind.__module__}:{kind.__qualname__}"
    if kind.__module__.startswith(FILE_MODULE_PREFIX):
        return f"{sys.modules[kind.__module__].__file__}:{kind.__qualname__}"
    return next((name for name, point in installed(family).items() if point.value == target), target)


def _load_installed(family: str, kind: str) -> type:
    if kind not in installed(family):
        raise InputError(
            f"unknown kind {kind!r}. {suggest(kind, installed(family))} Name your own as 'file.py:Class'."
        )
    point = installed(family)[kind]
    try:
        found: type = point.load()
    except Exception as error:
        package = point.module.partition(".")[0]
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and package != point.module and spec.submodule_search_locations is None:
            raise InputError(
                f"your file {spec.origin} hides the package {package!r}, which holds the kind {kind!r}. "
                "Rename that file."
            ) from None
        raise InputError(f"the kind {kind!r} failed to load ({error!r}). Reinstall its package.") from error
    return found


def _load_module(name: str) -> ModuleType:
    with _blaming(name):
        return importlib.import_module(name)


def _load_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"there is no file {path}. Paths are relative to the study file.")
    source = path.read_bytes()
    # A name of its own hides no package, and lets an edited file load anew.
    name = FILE_MODULE_PREFIX + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            with _blaming(str(path)):
                exec(compile(source, path, "exec"), vars(module))
        except InputError:
            del sys.modules[name]
            raise
    return sys.modules[name]


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Lets a user's code import its neighbours, and turns its failure into one plain message."""
    folder = str(locate(Path(source)).parent)
    # Last on the path, so that a neighbour called policies.py hides nothing.
    sys.path.append(folder)
    try:
        yield
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename.startswith(folder)]
        place = f" at line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
        raise InputError(
            f"cannot load {source}: {type(error).__name__}{place}: {error}. Mend the code or the name."
        ) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
