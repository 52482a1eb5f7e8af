"""Words and draws the analysis of one real trial."""
