"""Run many trials, on this machine or a cluster, and resume them after an interruption."""
