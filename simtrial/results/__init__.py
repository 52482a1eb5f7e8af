"""The result folder: its format, and what is read from it."""
