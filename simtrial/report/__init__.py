"""The report for a steering committee, and its plots."""
