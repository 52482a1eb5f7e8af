"""This package holds the terms of one trial, which the engine and the sources of patients follow."""
