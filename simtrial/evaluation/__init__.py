"""This package says what only a simulation or replay can: how good a rule is, and what it took."""
