"""Compare the patients who were dropped, for whatever reason, with those who were kept."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.status import missing_in_each
from simtrial.data.table import PatientTable
from simtrial.errors import InputError

_ALPHA = 0.002
# In a large trial, a gap smaller than this is significant without mattering.
_SMALLEST_GAP = 0.05
_MOST_WITHOUT_ARM = 0.1
_MOST_LEVELS = 12
_CENSORED, _EVENT = "are censored", "had an event"
_GIVE_TIMES = "Give every patient a time: to the event, or else to the last contact."


def check_losses(
    records: PatientTable,
    rows: "pd.Index",
    read: Mapping[str, RawColumn],
    excluded: Mapping[str, RawColumn],
    keys: TableKeys,
    notes: ReadingNotes,
) -> None:
    """Say where the dropped differ from the kept, by arm, by status or by outcome.

    `read` has a row for each patient, of whom `rows` became the records. `excluded` has those who failed
    the test in `rows`.
    """
    arm = read[cells.key(keys.arm)]
    meanings = {"arm": _by_cell(arm, rows, [f"are on {cells.show(records.arms[a])}" for a in records.arm])}
    if records.censored is not None:
        statuses = [_CENSORED if censored else _EVENT for censored in records.censored]
        meanings["status"] = _by_cell(read[cells.key(keys.status)], rows, statuses)
    everyone, failing = _traits(read, meanings, keys), _traits(excluded, meanings, keys)
    kept, dropped = everyone.loc[rows], everyone.drop(rows).drop(failing.index, errors="ignore")
    armless = dropped.index.isin(notes.left_out.get("no arm", []))
    unassigned, dropped = dropped[armless & dropped.has_outcome], dropped[dropped.arm.notna()]
    if "status" in meanings:
        # A patient who is censored at 0 is never at risk, and so is as good as dropped.
        at_zero = kept[records.outcome == 0]
        if (at_zero.status == _CENSORED).mean() > (kept.status == _CENSORED).mean():
            kept = kept.drop(at_zero.index)
            _report(at_zero[["status"]], kept, f"have a {keys.outcome!r} of 0", _GIVE_TIMES, notes.warnings)

    lacking = " or ".join(
        repr(name) for name in (keys.start, keys.outcome, keys.status, keys.exposure) if name
    )
    cure = "Leaving them out biases the comparison, unless they fared like the rest of their arm."
    cure += f" {_GIVE_TIMES}" if keys.status else ""
    if not _report(dropped, kept, f"lack {lacking}", cure, notes.warnings) and keys.status:
        coded = notes.left_out.get("a status code in `missing`", [])
        _report_blanks(dropped[dropped.status.isna()].drop(coded, errors="ignore"), kept, keys.status, notes)

    cure = "Fill in their arm, or set `id` if it stands on another of the patient's rows."
    reason = f"have an outcome but nothing in {keys.arm!r}"
    # The unrandomized seldom have an outcome.
    if len(unassigned) > _MOST_WITHOUT_ARM * everyone.has_outcome.sum():
        first = unassigned.index[0]
        notes.warnings.append(f"{len(unassigned):,} rows (the first is row {first}) {reason}. {cure}")
    else:
        _report(unassigned, kept, reason, cure, notes.warnings)

    # Choosing patients by what was known at screening narrows the population, but biases nothing.
    tested = {cells.key(name) for name in keys.row_filter.columns} if keys.row_filter else set()
    said = notes.facts if tested <= set(map(cells.key, keys.baseline)) else notes.warnings
    cure = "That biases the results, unless `rows` tests only what was known at randomization."
    _report(failing[failing.arm.notna()], kept, "fail the test in `rows`", cure, said, is_chosen=True)


def _by_cell(column: RawColumn, rows: "pd.Index", meanings: list[str]) -> dict[str, str]:
    return dict(zip(map(cells.key, column.values[rows]), meanings, strict=True))


def _traits(
    columns: Mapping[str, RawColumn], meanings: Mapping[str, dict[str, str]], keys: TableKeys
) -> pd.DataFrame:
    """Return what is known of each patient's arm, status and outcome. No cell is a fault here."""
    arm, outcome = columns[cells.key(keys.arm)], columns[cells.key(keys.outcome)]
    traits = pd.DataFrame(
        {"arm": arm.values.map({c: meanings["arm"].get(cells.key(c)) for c in arm.distinct()})}
    )
    missing = keys.missing
    if keys.status:
        status = columns[cells.key(keys.status)]
        missing, of_status = missing_in_each(outcome, status, missing)
        stated = status.without(status.missing_marks() + status.matching(of_status)).distinct()
        traits["status"] = status.values.map(
            {c: meanings["status"].get(cells.key(c), _CENSORED) for c in stated}
        )
    outcome = outcome.without(outcome.missing_marks() + outcome.matching(missing))
    mark = keys.decimal or outcome.extract.likely_marks[-1]
    numbers = {cell: cells.number(cell, mark) for cell in outcome.distinct()}
    traits["has_outcome"] = outcome.present
    traits["number"] = np.nan if keys.start else outcome.values.map(numbers).astype(float)
    traits["label"] = outcome.values.map(
        {cell: f"have {cells.show(outcome.label(cell).casefold())} as their outcome" for cell in numbers}
    )
    return traits


def _report(
    dropped: pd.DataFrame,
    kept: pd.DataFrame,
    reason: str,
    cure: str,
    said: list[str],
    is_chosen: bool = False,
) -> bool:
    if dropped.empty or kept.empty or not (gaps := list(_gaps(dropped, kept))):
        return False
    text = (
        f"{len(dropped):,} patients {reason} (the first is in row {dropped.index[0]}), and they differ from "
        f"the rest: {'; '.join(gaps)}. {cure}"
    )
    loses_censored = "status" in dropped and _CENSORED in set(dropped.status) - set(kept.status)
    if loses_censored and not is_chosen and len(dropped) > _SMALLEST_GAP * len(kept):
        raise InputError(f"no censored patient has a time, so only the events would count. {text}")
    said.append(text)
    return True


def _report_blanks(blank: pd.DataFrame, kept: pd.DataFrame, status: str, notes: ReadingNotes) -> None:
    """Warn of blank statuses, which cannot be compared, but are most often those of the censored."""
    are_timed = blank.has_outcome.any()
    if len(blank) > _SMALLEST_GAP * len(kept) and (are_timed or _CENSORED not in set(kept.status)):
        notes.warnings.append(
            f"{len(blank):,} patients have nothing in {status!r} (the first is in row {blank.index[0]}). If "
            "they had no event, leaving them out makes the times too short. "
            + ("In that case, set `blank` to the censored status." if are_timed else _GIVE_TIMES)
        )


def _gaps(dropped: pd.DataFrame, kept: pd.DataFrame) -> Iterator[str]:
    from scipy.stats import mannwhitneyu

    traits = [trait for trait in ("arm", "status") if trait in dropped]
    if "number" in dropped:
        ours, theirs = dropped.number.dropna(), kept.number.dropna()
        if len(ours) and theirs.nunique() > 2:
            test = mannwhitneyu(ours, theirs)
            if test.pvalue < _ALPHA and abs(test.statistic / len(ours) / len(theirs) - 0.5) > _SMALLEST_GAP:
                yield f"their outcomes average {ours.mean():.4g}, against {theirs.mean():.4g}"
        elif kept.label.nunique() <= _MOST_LEVELS:
            traits.append("label")
    for trait in traits:
        yield from _excess(dropped[trait].dropna(), kept[trait].dropna())


def _excess(dropped: "pd.Series", kept: "pd.Series") -> Iterator[str]:
    """Describe the level that the dropped have most in excess, if Fisher's exact test finds it real."""
    from scipy.stats import hypergeom

    if dropped.empty or kept.empty:
        return
    counts = pd.DataFrame({"dropped": dropped.value_counts(), "kept": kept.value_counts()}).fillna(0)
    total, sizes = len(dropped) + len(kept), counts.sum(axis="columns")
    chances = pd.Series(hypergeom.sf(counts.dropped - 1, total, sizes, len(dropped)), index=counts.index)
    level = str(chances.idxmin())
    ours, theirs = counts.dropped[level], counts.kept[level]
    gap = ours / sizes[level] - (len(dropped) - ours) / max(total - sizes[level], 1)
    if chances[level] * len(counts) < _ALPHA and gap > _SMALLEST_GAP:
        share = "all" if ours == len(dropped) else f"{ours / len(dropped):.0%}"
        yield f"{share} {level}, against {theirs / len(kept):.0%}"
