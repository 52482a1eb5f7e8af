"""Read a user's file into a trial's records, with an account of what was read."""

from simtrial.data.reading.extract import TableRow
from simtrial.data.reading.trial_data import TrialData

__all__ = ["TableRow", "TrialData"]
