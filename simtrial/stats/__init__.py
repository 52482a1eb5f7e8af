"""Numerical methods that know nothing of trials."""
