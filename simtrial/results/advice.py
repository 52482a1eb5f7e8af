"""Which trial to run, in words. It opens the report and the terminal's summary.

The report works it out from any run. `simtrial design`, which knows the user's goals, stores its own.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from simtrial.results.folder import write_whole
from simtrial.results.logs import stored_json
from simtrial.results.text import TextTable, paragraph

FILE_NAME = "advice.json"


@dataclass(frozen=True)
class Option:
    """A design that was weighed, at the size at which it does the job: a point in the plot of the trade."""

    policy: str
    variant: str
    """The grid's values for this design, or empty where there is no grid."""
    patients: float
    screened: float
    months: float
    cost: float
    is_enough: bool = True
    """Whether it does the job. If not, the figures are those of the largest size tried."""
    is_advised: bool = False
    is_late: bool = False
    """It misses the deadline, which a larger size would not mend."""


@dataclass(frozen=True)
class Advice:
    headline: str
    """The design, with its patients, screenings, months and cost."""
    reasons: Sequence[str] = ()
    changes: Sequence[str] = ()
    """What would change the answer."""
    job: str = ""
    """What every option has to do. It ends the sentence "What each design takes to ..."."""
    options: Sequence[Option] = ()
    is_close: bool = False
    """Another design cannot be told apart from the one advised."""
    question: str = ""
    """What was asked, if that is not which design does the `job`."""
    table: TextTable | None = None
    """A search's designs, the best first. A run's are worked out from its trials."""
    asides: Sequence[str] = ()
    """The reasons and changes that only explain. None may warn, since a short answer leaves them out."""

    def __str__(self) -> str:
        lines = [self.headline, *self.reasons]
        if self.changes:
            lines += ["What would change the answer:", *(f"- {each}" for each in self.changes)]
        return "\n".join(map(paragraph, lines))


def write_advice(folder: Path, advice: Advice) -> None:
    write_whole(folder / FILE_NAME, json.dumps(asdict(advice), indent=1).encode())


def stored_advice(folder: Path) -> Advice | None:
    if (fields := stored_json(folder / FILE_NAME)) is None:
        return None
    table = TextTable(*fields["table"]) if fields.get("table") else None
    return Advice(**fields | {"options": [Option(**each) for each in fields["options"]], "table": table})
