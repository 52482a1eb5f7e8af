"""The analysis of a finished trial, from its record and its design alone."""

from typing import Any

from simtrial.analysis.conclusions import Row, Rulings, conclusions, single_look
from simtrial.analysis.design import TrialDesign
from simtrial.analysis.effect import Effects
from simtrial.analysis.gain import gain
from simtrial.analysis.screened import Screened
from simtrial.contracts import Flags
from simtrial.data.record import Record


class FinalAnalysis:
    def __init__(self, record: Record, design: TrialDesign) -> None:
        self._record, self._design, self._setting = record, design, design.setting
        self._held: dict[int, Effects] = {}

    def conclusions(self, rulings: Rulings | None, days: float) -> tuple[Row, list[Row]]:
        """The trial's verdicts and its rows of `looks`, given its monitor's `rulings` if it had one."""
        eligible = self._record.patients.eligible
        return conclusions(rulings or [single_look(self._among(eligible), self._setting, days)])

    def effects(self) -> Row:
        """Each arm's effect in the original population, from those who came while it was open to them all."""
        columns: dict[str, Any] = {}
        obstacles: dict[str, None] = {}
        for arm in range(1, len(self._setting.arms)):
            effects = self._among(self._record.unrestricted(0, arm))
            columns |= effects.columns([arm])
            obstacles |= dict.fromkeys(filter(None, [effects.obstacle(arm)]))
        return {"effect_note": "; ".join(obstacles) or None} | columns

    def gain(self) -> Row:
        """The rule's gain, from those who came while every arm was open to the whole population."""
        everyone = self._record.unrestricted(*range(len(self._setting.arms)))
        return gain(self._design.policy, self._among(everyone))

    def _among(self, patients: Flags) -> Effects:
        # The groups are the first so many of the eligible, so their size tells them apart.
        if (count := int(patients.sum())) not in self._held:
            self._held[count] = Effects(
                Screened.of(self._record.among(patients), self._design), self._setting
            )
        return self._held[count]
