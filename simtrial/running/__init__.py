"""Running many trials: on this machine or a cluster, and again after an interruption."""
