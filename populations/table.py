"""Replay a finished trial from the user's table."""

from simtrial.contracts import Account, FinishedTrial, PatientTable, SecondStage
from simtrial.data.reading import TrialData

__all__ = ["Table"]


class Table(TrialData, FinishedTrial):
    """Replays a finished trial from its data: patients keep the arm and the outcome that they had."""

    def records(self) -> PatientTable:
        return self.reading.records

    def second_stage(self) -> SecondStage | None:
        arms = self.reading.records.second_arms
        return SecondStage(arms, len(self.visit_schedule()) - 1) if arms else None

    def account(self) -> Account:
        return self.reading.account
