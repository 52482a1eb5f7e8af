"""Replay a finished trial from the user's table."""

from simtrial.contracts import Account, FinishedTrial, PatientTable
from simtrial.data.reading import TrialData

__all__ = ["Table"]


class Table(TrialData, FinishedTrial):
    """Replays a finished trial from its data: patients keep the arm and the outcome that they had."""

    def records(self) -> PatientTable:
        return self.reading.records

    def account(self) -> Account:
        return self.reading.account
