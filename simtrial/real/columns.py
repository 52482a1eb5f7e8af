"""Name the columns of a patient file."""

from simtrial.data.reading import cells

BEFORE_COVARIATES = ("patient", "site", "screened_on")
AFTER_COVARIATES = (
    "enroll_probability",
    "offered",
    "randomized_on",
    "arm",
    "arm_probability",
    "outcome_on",
    "outcome",
)
CENSORED = "censored"
TIMES = ("screened_on", "randomized_on", "outcome_on")


def column_of(covariate: str) -> str:
    """A covariate's column has its name, with the log's prefix if the file has its own use for that name."""
    is_taken = cells.key(covariate) in (*BEFORE_COVARIATES, *AFTER_COVARIATES, CENSORED)
    return f"x_{covariate}" if is_taken else covariate
