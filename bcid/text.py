"""Text for and from people: decodes the files that they save, and writes tables."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bcid.errors import InputError

# Text that has apostrophes there already gets another, so that `from_cell` can tell.
_FORMULA = re.compile("'*[=+@-]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def decode_text(data: bytes, origin: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. A legacy code page cannot be told from its bytes, so it is refused."""
    try:
        return data.decode(json.detect_encoding(data))  # It goes by the byte order mark, or else the zero bytes.
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        byte = error.object[error.start]
        raise InputError(f"{origin}:{line}: byte 0x{byte:02X} is not UTF-8; save the file as UTF-8") from None


def as_cell(text: str) -> str:
    """The text on one line, with an apostrophe before it if a spreadsheet would take it for a formula."""
    text = " ".join(text.split())
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def from_cell(cell: str) -> str:
    """The text without the apostrophe that `as_cell` put before it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _cell(value: object, missing: str) -> object:
    if value in (None, ""):
        return missing
    return as_cell(value) if isinstance(value, str) else value


def write_table(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. A `.tsv` file is as BIDS asks. Any other is CSV, with the mark by which Excel knows UTF-8."""
    is_bids = path.suffix == ".tsv"
    encoding = "utf-8" if is_bids else "utf-8-sig"
    delimiter = "\t" if is_bids else ","
    missing = "n/a" if is_bids else ""
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        table = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        for row in (headings, *rows):
            table.writerow(_cell(value, missing) for value in row)
