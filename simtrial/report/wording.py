"""The name under which benchmarks/operations.py imports this."""

from simtrial.results.wording import amount_within as amount_within
