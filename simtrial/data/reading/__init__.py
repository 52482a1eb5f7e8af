"""From a user's file to a trial's records, and an account of what was read."""

from simtrial.data.reading.extract import TableRow
from simtrial.data.reading.trial_data import TrialData

__all__ = ["TableRow", "TrialData"]
