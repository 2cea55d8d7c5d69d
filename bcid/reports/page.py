"""Builds one HTML file with its figures inside it. All text is escaped on the way in."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

from bcid import __version__
from bcid.errors import InputError, reason

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b6b6b")
PLOT_STYLE = {
    "text.parse_math": False,  # A dollar sign in a label is a dollar sign.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
}
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b2430; max-width: 60rem; margin: 2rem auto; padding: 0 1.2rem }
h1, p, li { overflow-wrap: anywhere } h1 { font-size: 1.7rem; margin-bottom: .2rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .3rem } img { max-width: 100% }
.note { color: #566170; font-size: .92rem; margin: .2rem 0 .8rem } .scroll { overflow-x: auto }
.verdict { font-size: 1.15rem; padding: 1rem 1.2rem; border-radius: 8px; border-left: 6px solid }
.good { background: #e7f6ee; border-color: #009e73 } .weak { background: #fdf4dd; border-color: #e69f00 }
.bad { background: #fdeae7; border-color: #c92a1d }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .35rem 1.1rem .35rem 0; text-align: left; border-bottom: 1px solid #dde2e8 }
"""


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), list[str]()

    def text(self, text: str, look: str = "note") -> None:
        self._parts.append(f'<p class="{look}">{escape(text)}</p>')

    def section(self, heading: str, note: str = "") -> None:
        self._parts.append(f"<h2>{escape(heading)}</h2>")
        if note:
            self.text(note)

    def table(self, headings: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        def row(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row("td", cells) for cells in rows)
        self._parts.append(f'<div class="scroll"><table>{row("th", headings)}{body}</table></div>')

    @contextmanager
    def figure(self, description: str, height: float, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        """Yields a (rows, columns) array of axes, and embeds the picture afterwards."""
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(PLOT_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Such as for a label in a script that the font lacks.
            figure, buffer = Figure((9.6, height), layout="constrained"), io.BytesIO()
            yield figure.subplots(rows, columns, squeeze=False, **options)
            figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        data = base64.b64encode(buffer.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')

    def write(self, path: Path) -> None:
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{STYLE}</style><h1>{self._title}</h1>"
        )
        foot = f'<br><p class="note">Made by bcid {__version__}. Research software, not a medical device.</p></html>'
        try:
            path.write_text("\n".join([head, *self._parts, foot]), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"{path}: cannot write the report: {reason(error)}") from error
