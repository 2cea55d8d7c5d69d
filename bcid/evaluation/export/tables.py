"""Adds to the tables and JSON files of a data set, and keeps what people have written into them."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcid.streams.description import decode_header
from bcid.text import as_cell

MISSING = "n/a"


def read_json(path: Path) -> dict[str, Any] | None:
    """Empty if there is no such file, and None if it holds no JSON object."""
    if not path.is_file():
        return {}
    with suppress(ValueError):
        found = json.loads(decode_header(path.read_bytes()))
        return found if isinstance(found, dict) else None
    return None


def json_text(values: Mapping[str, Any]) -> str:
    return json.dumps(values, indent=4, ensure_ascii=False) + "\n"


def _line(cells: Iterable[object]) -> str:
    texts = [as_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    line = io.StringIO()
    csv.writer(line, delimiter="\t", lineterminator="").writerow(MISSING if x in (None, "") else x for x in texts)
    return line.getvalue()


@dataclass
class Table:
    """A tab-separated table. The `lines` that it was read with stay as they were typed."""

    columns: list[str]
    lines: list[str]

    @classmethod
    def read(cls, path: Path, columns: Iterable[str] = ()) -> "Table":
        """If there is no such file, it is an empty table with these `columns`."""
        text = decode_header(path.read_bytes()) if path.is_file() else ""
        lines = [line for line in text.replace("\r", "\n").split("\n") if line.strip()]
        if not lines:
            return cls(list(columns), [])
        return cls([name.strip(' "') for name in lines[0].split("\t")], lines[1:])

    def row(self, line: str) -> dict[str, str]:
        return dict(zip(self.columns, (cell.strip(' "') for cell in line.split("\t"))))

    def column(self, name: str) -> list[str]:
        return [self.row(line).get(name, "") for line in self.lines]

    def add(self, cells: Mapping[str, object]) -> None:
        """A cell whose column somebody has deleted is left out."""
        self.lines.append(_line(cells.get(name) for name in self.columns))

    def text(self) -> str:
        return "".join(f"{line}\n" for line in ("\t".join(self.columns), *self.lines))
