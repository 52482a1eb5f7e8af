"""Checks policies, by observing them in the real engine."""
