"""The report for a steering committee."""
