"""The answer on one screen of a terminal: the decision, one table, and the notes that bear on it."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence

from simtrial.errors import printable
from simtrial.plots.view import views_of
from simtrial.report.advising.choice import advice_on, warnings_on
from simtrial.report.comparison import overview
from simtrial.results.advice import Advice, stored_advice
from simtrial.results.stored import Results
from simtrial.results.text import WIDTH, TextTable, paragraph

# Of 35, since a command adds an empty line above, and two below that name the report.
MOST_LINES = 32
MOST_ROWS, FEWEST_ROWS = 12, 4
_MORE = "Add --full for the rest."
_EFFORTS = ("screenings", "months", "cost")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z“`])")
_INTERVAL = re.compile(r" \((?:(?:under )?[−+]?\d\S* to|up to|at least|at most) [^()]*\)$")


def answer_on(results: Results, *, is_full: bool = False) -> str:
    """What a command prints of a folder, be it a run's or a search's."""
    advice, warnings = advice_on(results), warnings_on(results)
    if stored_advice(results.folder):
        return answer(advice, advice.table, warnings, is_full=is_full)
    if is_full:
        return f"{advice}\n\n{results!r}"
    views = views_of(results)
    return answer(advice, overview(views, MOST_ROWS) if views else None, warnings)


def answer(advice: Advice, table: TextTable | None, warnings: Sequence[str], *, is_full: bool = False) -> str:
    """No warning is left out, so only dozens of them can outgrow the screen."""
    notes = [f"Note: {each}" for each in warnings if each not in advice.reasons]
    whole = _joined(str(advice), _table(table), _paragraphs(notes))
    is_all_there_is = table is advice.table and not advice.asides and not (table and _is_too_wide(table))
    if is_full or (is_all_there_is and len(whole.splitlines()) <= MOST_LINES):
        return whole
    reasons = _unlike([each for each in advice.reasons if each not in advice.asides])
    changes = [f"- {each}" for each in advice.changes if each not in advice.asides]
    changes[:0] = ["What would change the answer:"] * bool(changes)
    texts = (
        _joined(
            _paragraphs([advice.headline, *own[: len(reasons)]]),
            layout,
            _paragraphs([*changes, *own[len(reasons) :], _MORE]),
        )
        for layout, own in _ever_shorter(table, [*reasons, *_unlike(notes)])
    )
    for text in texts:
        if len(text.splitlines()) <= MOST_LINES:
            break
    return text


def _ever_shorter(table: TextTable | None, remarks: list[str]) -> Iterator[tuple[str, list[str]]]:
    """The table gives way first. Then remarks, the longest first, keep only their first sentence."""
    if table and _is_too_wide(table) and len(table.rows) < MOST_LINES:
        yield _table(_narrowed(table, _stacked)), remarks
    table = table and _narrowed(table, lambda each: each)
    for rows in range(MOST_LINES, FEWEST_ROWS - 1, -1):
        yield _table(table, rows), remarks
    for longest in sorted(remarks, key=len, reverse=True):
        first, *others = _SENTENCE_END.split(longest)
        remarks = [f"{first} …" if others and each == longest else each for each in remarks]
        yield _table(table, FEWEST_ROWS), remarks
    yield _table(table, 1), remarks


def _unlike(remarks: Sequence[str]) -> list[str]:
    """One of each set of remarks that differ only in their figures and variants, as a grid's do."""
    alike: dict[str, list[str]] = {}
    for remark in remarks:
        stem, is_of_some, _ = remark.rpartition(" [")
        alike.setdefault(re.sub(r"\d[\d,.]*", "", stem) if is_of_some else remark, []).append(remark)
    return [
        first + f" (and {len(others)} more like it, with other figures)" * bool(others)
        for first, *others in alike.values()
    ]


def _is_too_wide(table: TextTable) -> bool:
    return max(map(len, _lines(table))) > WIDTH


def _stacked(table: TextTable) -> TextTable:
    """The table, with each interval beneath its estimate."""
    rows = []
    for row in table.rows:
        estimates = [_INTERVAL.sub("", cell) for cell in row]
        intervals = [cell.removeprefix(own).strip() for cell, own in zip(row, estimates, strict=True)]
        rows += [estimates, intervals] if any(intervals) else [estimates]
    return table._replace(rows=rows)


def _narrowed(table: TextTable, layout: Callable[[TextTable], TextTable]) -> TextTable:
    """The table in that layout, less as many intervals as make it too wide. Those of the efforts go first."""
    columns = reversed(range(len(table.headings)))
    for column in sorted(columns, key=lambda each: not table.headings[each].startswith(_EFFORTS)):
        if _is_too_wide(layout(table)):
            rows = [[*row[:column], _INTERVAL.sub("", row[column]), *row[column + 1 :]] for row in table.rows]
            table = table._replace(rows=rows)
    return layout(table)


def _lines(table: TextTable) -> list[str]:
    """A table whose long headings take two lines."""
    columns = []
    for heading, *cells in zip(table.headings, *table.rows, strict=True):
        cells = [*map(printable, cells)]
        width = max([len(heading) // 2 + 3, *map(len, cells)])
        first, *rest = textwrap.wrap(printable(heading), width, break_long_words=False) or [""]
        top = [first, " ".join(rest)] if rest else ["", first]
        width = max(map(len, [*top, *cells]))
        columns.append([each.ljust(width) for each in (*top, "-" * width, *cells)])
    return [line for row in zip(*columns, strict=True) if (line := "  ".join(row).rstrip())]


def _table(table: TextTable | None, most_rows: int | None = None) -> str:
    if table is None:
        return ""
    shown = table.rows[:most_rows]
    rest = f" Not shown: {len(table.rows) - len(shown)} of {len(table.rows)} rows." * (shown != table.rows)
    return "\n".join([*_lines(table._replace(rows=shown)), paragraph(table.title + rest)]).rstrip()


def _paragraphs(texts: Sequence[str]) -> str:
    return "\n".join(map(paragraph, texts))


def _joined(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))
