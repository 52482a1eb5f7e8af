"""Parse the language of a study: validated options, formulas, units of time, and kinds found by name."""
