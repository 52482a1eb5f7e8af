"""The name under which benchmarks/operations.py imports this."""

from simtrial.planning.from_run import MatchedDesign

Contender = MatchedDesign
