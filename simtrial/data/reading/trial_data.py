"""A user's table, read once and kept."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

from simtrial.data.reading.account import write_account
from simtrial.data.reading.cleaning import clean
from simtrial.data.reading.extract import Extract, Notes
from simtrial.data.reading.formats import content_hash, read_file
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.typed import read_frame
from simtrial.data.table import Account, Records
from simtrial.errors import InputError
from simtrial.outcomes import Outcome, kind_seen_in


class Reading(NamedTuple):
    records: Records
    account: Account
    kind: Outcome
    control_doubt: str | None


class TrialData(TableKeys):
    """A table with the patients of a randomized trial."""

    def control_doubt(self) -> str | None:
        return self._reading.control_doubt

    def outcome_kind(self) -> Outcome:
        return self._reading.kind

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        self._forget()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        if update:
            copy._forget()
        return copy

    def _forget(self) -> None:
        """What was read or fitted under other options must not outlive them."""
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(self)[name]

    @cached_property
    def _reading(self) -> Reading:
        """Kept on the instance, so that it travels to workers that cannot see the file."""
        source = self.file.name if self.file else "the DataFrame"
        notes = Notes()
        try:
            extract, sha256 = self._extract(notes)
            records = clean(extract, self, notes)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error.__cause__
        stated = self.survival or self.outcome_type
        kind = Outcome.model_validate(stated) if stated else kind_seen_in(records.outcome)
        account = write_account(
            records, notes, source=source, sha256=sha256, outcome=self.outcome, better=self.better, kind=kind
        )
        return Reading(records=records, account=account, kind=kind, control_doubt=notes.control_doubt)

    def _extract(self, notes: Notes) -> tuple[Extract, str]:
        wanted = self.wanted
        if self.file:
            return read_file(self.file, wanted, encoding=self.encoding, sheet=self.sheet, notes=notes)
        assert self.data is not None
        extract = read_frame(self.data, wanted)
        return extract, content_hash(extract.table)
