"""The parts of a fitted population: its patients, its mean outcomes, its noise and their check."""
