"""Fills a template into one HTML file, with its figures inside it. All text is escaped on the way in."""

import base64
import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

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


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


class Page:
    """One report. Draw its figures first, and then write it."""

    def __init__(self) -> None:
        self._figures: dict[str, str] = {}

    @contextmanager
    def figure(self, name: str, height: float, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        """Yields a (rows, columns) array of axes, and keeps the picture for the template."""
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(PLOT_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Such as for a label in a script that the font lacks.
            figure = Figure((9.6, height), layout="constrained")
            buffer = io.BytesIO()
            yield figure.subplots(rows, columns, squeeze=False, **options)
            figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        self._figures[name] = base64.b64encode(buffer.getvalue()).decode()

    def write(self, path: Path, template: str, **values: object) -> None:
        templates = Environment(loader=PackageLoader("bcid.reports"), autoescape=True)
        templates.filters["basename"] = os.path.basename
        html = templates.get_template(template).render(values, figures=self._figures, version=__version__)
        try:
            path.write_text(html, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"{path}: cannot write the report: {reason(error)}") from error
