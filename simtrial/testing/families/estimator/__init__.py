"""Checks estimators, by fitting them to a simulated trial's data as those data grow."""
