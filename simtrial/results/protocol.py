"""A protocol's sample-size section, stored as plain text in parts, and written out as Markdown."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from simtrial.errors import printable
from simtrial.results.folder import write_whole
from simtrial.results.logs import stored_json
from simtrial.results.text import TextTable

FILE_NAME, MARKDOWN = "protocol.json", "protocol.md"
# Only what Markdown would act on, so that a formula such as 2 * x_1 < 3 reads as it was written.
_MARKUP = re.compile(r"[\\`\[\]|~$#]|&(?=\S)|<(?![\s=])|(?<! )\*|\*(?! )|(?<![^\W_])_|_(?![^\W_])|:(?=//)")


@dataclass(frozen=True)
class Part:
    heading: str
    paragraphs: Sequence[str] = ()
    items: Sequence[str] = ()
    tables: Sequence[TextTable] = ()


@dataclass(frozen=True)
class Protocol:
    """Every paragraph and item starts with words of ours, so only markup within a line needs escaping."""

    title: str
    parts: Sequence[Part]

    def markdown(self) -> str:
        blocks = [f"# {_text(self.title)}"]
        for part in self.parts:
            blocks += [f"## {_text(part.heading)}", *map(_text, part.paragraphs)]
            blocks += ["\n".join(f"- {_text(item)}" for item in part.items)] * bool(part.items)
            for table in part.tables:
                blocks += [_text(table.title), "\n".join(_lines(table))]
        return "\n\n".join(blocks) + "\n"


def write_protocol(folder: Path, protocol: Protocol) -> None:
    write_whole(folder / FILE_NAME, json.dumps(asdict(protocol), indent=1).encode())
    write_whole(folder / MARKDOWN, protocol.markdown().encode())


def stored_protocol(folder: Path) -> Protocol | None:
    if (fields := stored_json(folder / FILE_NAME)) is None:
        return None
    parts = [
        Part(**part | {"tables": [TextTable(*each) for each in part["tables"]]}) for part in fields["parts"]
    ]
    return Protocol(fields["title"], parts)


def _text(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text))


def _lines(table: TextTable) -> Iterator[str]:
    for row in (table.headings, ["---"] * len(table.headings), *table.rows):
        yield f"| {' | '.join(map(_text, row))} |"
