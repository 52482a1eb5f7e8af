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
SECOND_ARM = "second_arm"
DECLINED = "declined"
"""In place of a second arm, this says that a patient who was due one is not to be randomized again."""
TIMES = ("screened_on", "randomized_on", "outcome_on")


def time_column_of(visit: str) -> str:
    """A file may say in this column when each reading was made."""
    return f"{column_of(visit)}_on"


def column_of(covariate: str) -> str:
    """A covariate or visit names its column, with the log's prefix if the file has a use for that name."""
    is_taken = cells.key(covariate) in (*BEFORE_COVARIATES, *AFTER_COVARIATES, CENSORED, SECOND_ARM)
    return f"x_{covariate}" if is_taken else covariate
