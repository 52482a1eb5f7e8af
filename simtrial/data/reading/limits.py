"""Limits on size, far above any real trial."""

from simtrial.errors import InputError

MOST_BYTES = 250_000_000
MOST_ROWS = 1_000_000
MOST_SHEET_CELLS = 20_000_000
MOST_COVARIATES = 200
MOST_LEVELS = 200
MOST_ARMS = 20


def check_size(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(
            f"it holds {count:,} {unit}, and the limit is {limit:,}. "
            "Save only the rows and columns that the study needs."
        )
