"""Runs one trial on the real engine, with an observer between the engine and the monitor."""

from dataclasses import fields, replace
from typing import Any, Self

from simtrial.contracts import Look, Monitor, Ruling, Setting
from simtrial.contracts.validation import InvalidAnswer
from simtrial.engine.committee import checked_ruling
from simtrial.engine.flow import conduct
from simtrial.protocol.plan import Plan
from simtrial.protocol.terms import Terms
from simtrial.testing.families.learners import contents, shortage_in
from simtrial.testing.invariants import Violation, crash, has_nan, options_of, require_options


def watch(plan: Plan, replicate: int = 0) -> list[Ruling]:
    """Run a trial and return its monitor's rulings. Any misconduct raises a Violation."""
    assert plan.study.monitor is not None
    (policy,), observer = plan.study.policies.values(), MonitorObserver(plan.study.monitor)
    watched = replace(plan, study=Terms.model_construct(None, **dict(plan.study) | {"monitor": observer}))
    try:
        conduct(watched, policy, replicate, None)
        observer.check_options()
    except Violation:
        raise
    except Exception as error:
        raise observer.blame(error) from None
    return observer.rulings


class MonitorObserver:
    """Stands in for a monitor, records its rulings, and passes every other call on to it."""

    def __init__(self, monitor: Monitor) -> None:
        self.rulings: list[Ruling] = []
        self._monitor, self._stage = monitor, "starting"
        self._shortage: str | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._monitor, name)

    def begin(self, setting: Setting, seed: int) -> Self:
        self._monitor = self._monitor.begin(setting, seed)
        self._options = options_of(self._monitor)
        return self

    def review(self, look: Look) -> Ruling:
        known, self._shortage = shortage_in(look.data, self._monitor.setting.arms)
        self._stage, shown = f"look {look.number} ({known})", _shown(look)
        answer = self._monitor.review(look)
        for name, now in _shown(look).items():
            if now != shown[name]:
                raise Violation(f"At {self._stage}, the monitor changed `look.{name}`.", "inputs-unchanged")
        self.rulings.append(ruling := checked_ruling(answer, self._monitor, look.arms))
        self._require_remit(ruling)
        return answer

    def check_options(self) -> None:
        require_options(self._monitor, self._options)

    def blame(self, error: Exception) -> Violation:
        """Name the invariant from the error, or else from what the monitor had to go on."""
        violation = crash(error, self._stage)
        if isinstance(error, InvalidAnswer) and error.method == "review" and not has_nan(error):
            violation.invariant = "valid-rulings"
        violation.invariant = violation.invariant or self._shortage
        return violation

    def _require_remit(self, ruling: Ruling) -> None:
        remit = self._monitor.remit(self._monitor.setting)
        undeclared = {
            "dropped an arm": ruling.drop and not remit.drops_arms,
            "changed the allocation": ruling.allocation is not None and not remit.allocates,
            "narrowed eligibility": ruling.eligibility is not None and not remit.subgroups,
        }
        for action, is_undeclared in undeclared.items():
            if is_undeclared:
                raise Violation(
                    f"At {self._stage}, it {action}, which its `remit` omits.", "keeps-to-its-remit"
                )


def _shown(look: Look) -> dict[str, Any]:
    facts = {field.name: getattr(look, field.name) for field in fields(look)}
    return facts | {"data": contents(look.data), "screened": look.screened.tobytes()}
