"""Checks monitors, by observing them in the real engine."""
