"""Find the class behind a `kind`: an entry point, `module:Class` or `file.py:Class`."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.machinery import PathFinder
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from simtrial.errors import BACKSLASH_CURE, InputError, printable, suggest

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
    if re.search(r"[\x00-\x1f]", str(path)):
        raise InputError(f"the path {printable(str(path))} holds a control character. {BACKSLASH_CURE}")
    return (_study_folder.get(Path.cwd()) / path.expanduser()).resolve()


@cache
def installed(family: str) -> dict[str, EntryPoint]:
    """Return the named kinds of a family, ours and other packages' alike."""
    return {point.name: point for point in entry_points(group=f"simtrial.{family}")}


def find(family: str, kind: object) -> type:
    if isinstance(kind, type):
        return kind
    if not isinstance(kind, str):
        raise InputError(f"expected the name of a kind, not {kind!r}. {suggest('', installed(family))}")
    if kind.endswith(".py"):
        raise InputError(f"{kind} is a file. Name a class in it too, as in {kind}:Mine.")
    source, _, name = kind.rpartition(":")
    if not source:
        return _load_installed(family, kind)
    module = _load_file(locate(Path(source))) if source.endswith(".py") else _load_module(source)
    found = getattr(module, name, None)
    if not isinstance(found, type):
        _refuse_if_hidden(module.__name__, locate(Path()))
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(
            f"{vars(module).get('__file__') or source} has no class {name!r}. {suggest(name, classes)}"
        )
    return found


def name_of(family: str, kind: type) -> str:
    """Return the `kind` under which `find` gives this class."""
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
        if len(homes := _homes(package, sys.path)) > 1:
            what = "folder" if homes[0].is_dir() else "file"
            raise InputError(
                f"your {what} {homes[0]} hides the package {package!r}, which holds the kind {kind!r}. "
                f"Rename that {what}."
            ) from None
        raise InputError(f"the kind {kind!r} failed to load ({error!r}). Reinstall its package.") from error
    return found


def _homes(package: str, folders: Iterable[str]) -> list[Path]:
    """Find every file or folder that an import of this name could reach, in order."""
    specs = filter(None, (PathFinder.find_spec(package, [folder]) for folder in folders))
    files = (Path(spec.origin).resolve() for spec in specs if spec.origin)
    return list(dict.fromkeys(file.parent if file.stem == "__init__" else file for file in files))


def _refuse_if_hidden(module: str, folder: Path) -> None:
    """Refuse a user's `populations` or `policies` module, which ours would hide from an import."""
    package = module.partition(".")[0]
    found = _homes(package, sys.path)[:1]
    for own in (folder / package, folder / f"{package}.py"):
        if found and own.exists() and own not in found:
            raise InputError(
                f"{own} cannot be imported, since the installed package {package!r} has that name. "
                "Rename yours."
            ) from None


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
        except BaseException:  # Ctrl-C too, or the next try would find half a module.
            del sys.modules[name]
            raise
    return sys.modules[name]


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Let a user's code import its neighbours, and turn its failure into one plain message."""
    folder = str(locate(Path(source)).parent)
    # Last on the path, so that a neighbour called policies.py hides nothing.
    sys.path.append(folder)
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, ImportError) and error.name:
            _refuse_if_hidden(error.name, Path(folder))
            _refuse_if_hidden(error.name, locate(Path()))
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename.startswith(folder)]
        place = f" at line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
        raise InputError(
            f"cannot load {source}: {type(error).__name__}{place}: {error}. Mend the code or the name."
        ) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
