"""What only a simulation or a replay can say of a trial: how good its rule is, and what it took."""
