"""What a study says, and whether it can run."""
