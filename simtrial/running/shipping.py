"""Send work to other processes, with the user's code and data inside it: they need no shared disk."""

import io
import marshal
import platform
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache, partial, singledispatch
from importlib.metadata import entry_points, version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ForwardRef, Generic, TypeVar

import cloudpickle

from simtrial.errors import InputError, RunError
from simtrial.protocol.terms import Terms
from simtrial.results.manifest import DISTRIBUTION
from simtrial.study.editing import as_data
from simtrial.study.objects import is_library

T = TypeVar("T")

_CACHED = type(lru_cache(abs))


class Parcel(Generic[T]):
    """A parcel holds work with the plug-ins of `studies`. It is pickled once, and opened once a worker."""

    def __init__(self, cargo: T, studies: Iterable[Terms]) -> None:
        modules = users_modules(studies)
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            _PlugInPickler(content := io.BytesIO()).dump(cargo)
        except Exception as error:
            raise InputError(
                f"the study cannot be sent to workers ({error}). Have plug-ins make such things as "
                "locks, files and connections in `start`."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        self._content, self._version = content.getvalue(), _own_version()
        self._python = _own_python()

    def open(self) -> T:
        if self._version != _own_version():
            raise RunError(f"a worker has simtrial {_own_version()}. Install {self._version} there too.")
        if self._python != _own_python():  # Another version's bytecode would crash the interpreter.
            raise RunError(f"a worker has {_own_python()}. Start the workers with {self._python}.")
        cargo: T = _opened(self._content)
        return cargo


class _PlugInPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """This pickler also sends what the decorators of `functools` make, which pickle names or refuses."""

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, CodeType):  # Cloudpickle leaves out the file's name, which a failure must give.
            return marshal.loads, (marshal.dumps(part),)
        if isinstance(part, ForwardRef):  # From Python 3.14 it holds its whole scope, which may not pickle.
            return partial(ForwardRef, module=part.__forward_module__), (part.__forward_arg__,)
        if isinstance(part, _CACHED) and _goes_by_value(part):
            return _cached, (part.__wrapped__, part.cache_parameters())
        if isinstance(part, cached_property):
            return cached_property, (part.func,), {"attrname": part.attrname}
        if (
            isinstance(part, FunctionType)
            and {"registry", "dispatch"} <= vars(part).keys()
            and _goes_by_value(part)
        ):
            return _dispatching, (dict(vars(part)["registry"]),)
        if isinstance(part, FunctionType):
            with _readable_annotations(part):
                return super().reducer_override(part)
        return super().reducer_override(part)


@contextmanager
def _readable_annotations(function: Any) -> Iterator[None]:
    """Cloudpickle reads annotations, which from Python 3.14 may name what only a type checker imports."""
    annotate = None
    try:
        _ = function.__annotations__
    except Exception:
        annotate, function.__annotations__ = function.__annotate__, {}
    try:
        yield
    finally:
        if annotate:
            function.__annotate__ = annotate


def _goes_by_value(function: Any) -> bool:
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return function.__module__ in by_value or "<locals>" in function.__qualname__


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dispatching(registry: dict[type, Any]) -> Any:
    function = singledispatch(registry[object])
    for kind, implementation in registry.items():
        function.register(kind, implementation)
    return function


@lru_cache(maxsize=32)
def _opened(content: bytes) -> Any:
    return cloudpickle.loads(content)


@lru_cache(maxsize=1)
def _own_version() -> str:
    return version(DISTRIBUTION)


def _own_python() -> str:
    return f"{platform.python_implementation()} {sys.version_info[0]}.{sys.version_info[1]}"


@cache
def _installed_packages() -> set[str]:
    """Return the installed packages that offer a kind, which a worker has too."""
    points = entry_points()
    groups = (points.select(group=group) for group in points.groups if group.startswith("simtrial."))
    return {"simtrial"} | {point.module.partition(".")[0] for group in groups for point in group}


def users_modules(studies: Iterable[Terms]) -> list[ModuleType]:
    """Return the modules of plug-ins that are not installed, and the neighbours that they may use."""
    code: list[object] = []

    def collect(*naming: object) -> str:
        code.append(naming[-1])
        return ""

    as_data(list(studies), name_kind=collect, name_object=collect)

    def is_users(module: Any) -> bool:
        return (
            isinstance(module, ModuleType) and module.__name__.partition(".")[0] not in _installed_packages()
        )

    names = {str(getattr(each, "__module__", "builtins")) for each in code}
    modules = (sys.modules.get(name) for name in names if not is_library(name))
    homes = [module for module in modules if is_users(module)]
    roots = {_import_root(module) or Path.cwd() for module in homes}
    return [
        module
        for name, module in list(sys.modules.items())
        if roots
        and is_users(module)
        and module.__name__ == name != "__main__"
        and _import_root(module) in roots
    ]


def _import_root(module: Any) -> Path | None:
    """Return the folder from which a module of Python source was imported."""
    file = Path(vars(module).get("__file__") or "")
    depth = module.__name__.count(".") + (file.stem == "__init__")
    return file.parents[depth] if file.suffix == ".py" and depth < len(file.parents) else None
