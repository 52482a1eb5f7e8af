"""Validate what plug-ins return, and trace an exception to the plug-in that it came from."""

import inspect
import re
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simtrial.contracts.estimator import Model
from simtrial.errors import InputError
from simtrial.parsing.kinds import FILE_MODULE_PREFIX
from simtrial.stats.arrays import Floats

_HOME = Path(__file__).parents[2]
_NOT_THE_USERS = {
    *(_HOME / package for package in ("simtrial", "monitors", "policies", "populations")),
    Path(sysconfig.get_path("stdlib")),
}


class InvalidAnswer(ValueError):
    """A plug-in returned what its contract forbids."""

    def __init__(self, plug_in: object, method: str, complaint: str) -> None:
        self.plug_in, self.method, self.complaint = plug_in, method, complaint
        code = getattr(inspect.unwrap(getattr(type(plug_in), method, object)), "__code__", None)
        place = f"{Path(code.co_filename).name}, line {code.co_firstlineno}: " if code else ""
        super().__init__(f"{place}{type(plug_in).__name__}'s `{method}` {complaint}")


def check_array(plug_in: object, method: str, name: str, answer: Any, **axes: int) -> Floats:
    """Return `answer` as an array, if it has the shape of `axes` and no NaN."""

    def expected() -> str:
        return f"({', '.join(axes)}), here {tuple(axes.values())}".replace("_", " ")

    try:
        array = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        complaint = f"gave {name} that are not numbers. Give an array of the shape {expected()}."
        raise InvalidAnswer(plug_in, method, complaint) from None
    if array.shape != tuple(axes.values()):
        raise InvalidAnswer(plug_in, method, f"gave {name} of the shape {array.shape}. Give {expected()}.")
    if np.isnan(array).any():
        cure = "Make an unknown spread infinite." if name == "spreads" else "Give finite numbers."
        raise InvalidAnswer(plug_in, method, f"gave NaN among its {name}. {cure}")
    return array


def check_finite(plug_in: object, method: str, name: str, answer: Any, **axes: int) -> Floats:
    array = check_array(plug_in, method, name, answer, **axes)
    if np.isinf(array).any():
        raise InvalidAnswer(plug_in, method, f"gave infinite {name}. Give finite numbers.")
    return array


def checked_means(model: Model, x: Floats, arms: int) -> Floats:
    if type(model).means is Model.means:
        return check_finite(
            model, "predict", "means", _prediction(model, x).means, patients=len(x), arms=arms
        )
    return check_finite(model, "means", "means", model.means(x), patients=len(x), arms=arms)


def check_predictions(model: Model, x: Floats, arms: int, *, with_joint: bool = True) -> None:
    """Ask a model all that a policy may ask, to learn whether the policy's failure is really the model's."""
    means, spreads = _prediction(model, x)
    check_finite(model, "predict", "means", means, patients=len(x), arms=arms)
    spreads = check_array(model, "predict", "spreads", spreads, patients=len(x), arms=arms, other_arms=arms)
    if (spreads < 0).any():
        raise InvalidAnswer(model, "predict", "gave negative spreads. A spread is like a standard error.")
    checked_means(model, x, arms)
    if with_joint and (joint := model.joint_posterior(x)) is not None:
        if not hasattr(joint, "loadings"):
            raise InvalidAnswer(model, "joint_posterior", "must return a simtrial.Joint, or None.")
        shape = {"patients": len(x), "arms": arms}
        check_finite(model, "joint_posterior", "means", joint.means, **shape)
        check_finite(model, "joint_posterior", "noise", joint.noise, **shape)
        factors = max(np.shape(joint.loadings)[-1:], default=1)
        check_finite(model, "joint_posterior", "loadings", joint.loadings, **shape, factors=factors)


def explain(error: BaseException) -> str:
    """Say why a trial failed, beginning with the line of the user's own code if there is one."""
    if isinstance(error, InputError | InvalidAnswer):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [position for position, frame in enumerate(frames) if _is_users(frame.filename)]
    if not own:
        return "\n" + "".join(traceback.format_exception(error))
    last, summary = frames[own[-1]], "".join(traceback.format_exception_only(error)).strip()
    summary, cure = re.sub(rf"{FILE_MODULE_PREFIX}\w+\.", "", summary), ""
    if isinstance(error, ModuleNotFoundError) and (Path(last.filename).parent / f"{error.name}.py").is_file():
        cure = ". Import a neighbouring file at the top of the plug-in's, and not inside a function."
    return (
        f"{Path(last.filename).name}, line {last.lineno}, in `{last.name}`: {summary}{cure}\n"
        f"Traceback (most recent call last):\n{''.join(traceback.format_list(frames[own[0] :]))}{summary}"
    )


def describe_failure(error: Exception) -> str:
    """Say what failed and where, for a trial's row. The message is left out, as it may vary by run."""
    if isinstance(error, InvalidAnswer):
        return f"a bad answer from {type(error.plug_in).__name__}'s `{error.method}`"
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
    return type(error).__name__ + _place(own[-1:])


@contextmanager
def plug_in_at_fault(plug_in: object) -> Iterator[None]:
    """Report a plug-in that breaks while the study is read as bad input, and name its line."""
    try:
        yield
    except InputError:
        raise
    except InvalidAnswer as error:
        raise InputError(str(error)) from None
    except Exception as error:
        place = _place(traceback.extract_tb(error.__traceback__)[2:3])
        raise InputError(
            f"{type(plug_in).__name__} raised {type(error).__name__}{place}: {error}. Mend that class."
        ) from error


def _place(frames: list[traceback.FrameSummary]) -> str:
    return "".join(f" at line {frame.lineno} of {Path(frame.filename).name}" for frame in frames)


def _is_users(file: str) -> bool:
    """Say whether a file is the user's own. A compiled library names its absent sources by relative paths."""
    path = Path(file)
    is_library = path.suffix in (".pyx", ".pxi", ".pxd") or file.startswith("<frozen")
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not (is_library or is_installed) and _NOT_THE_USERS.isdisjoint(path.parents)


def _prediction(model: Model, x: Floats) -> Any:
    prediction = model.predict(x)
    if not hasattr(prediction, "means"):
        complaint = f"returned a {type(prediction).__name__}. Return a simtrial.Prediction(means, spreads)."
        raise InvalidAnswer(model, "predict", complaint)
    return prediction
