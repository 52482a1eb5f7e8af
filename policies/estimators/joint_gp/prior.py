"""The spike-and-slab prior: the tuned numbers of docs/background/joint-gp.md."""

import numpy as np

EXPECTED = (5.0, 1.2, 0.5)
"""How many effects of one, two and three covariates are expected, for all arms and again for each arm."""
MOST_LIKELY = 0.85
"""No effect is likelier than this, however few the covariates."""

SIZES = np.array([0.07, 0.17, 0.45, 1.4, 6.0])
"""An effect's possible standard deviations over the patients, as multiples of the noise's."""
SIZE_CHANCES = np.array([0.25, 0.35, 0.25, 0.1, 0.05])
AVERAGE_EFFECT = 0.35
"""Multiplies the sizes for the constant difference between arms, as a trial is run when that is in doubt."""

PATTERN_CHANCES = (0.75, 0.25)
"""That a modifier moves its arm alone, or moves it and the others in opposite ways."""
FIRMNESS = 2.0
"""The chances of presence, size and pattern count for as much as this many effects that are found."""

CURVE_CHANCES = {"line": 0.65, "parabola": 0.1, "smooth": 0.05, "rough": 0.05, "step": 0.15}
SURFACE_CHANCES = {"product": 0.2, "parabolas": 0.2, "smooth": 0.15, "bumpy": 0.15, "hill": 0.3}
FIRST_BEND = 0.25
"""Multiplies the odds of any shape but a line, while all the other effects of its role are lines."""

LENGTHS = {"smooth": 0.25, "bumpy": 0.15, "hill": 0.17}
"""Of the squared-exponential kernels and of a hill, as shares of a covariate's range."""
ROUGH_POWER = 2.5
"""In a rough curve, a wave's variance falls as this power of its frequency."""
HILL_SLACK = 0.3
"""The variance of each neighbouring hill, as a share of the hill's own."""
