"""Run and analyse a real trial from its patient file, with the engine's own parts. Start at `trial.py`."""
