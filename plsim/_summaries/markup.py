"""Tables and notes, with their text escaped for HTML, LaTeX, CSV and plots."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
    | dict.fromkeys(map(chr, [*range(32), 127]), " ")
)
# Pairs that TeX would join into another sign, such as a dash.
_LIGATURE = re.compile(r"([-'`,])(?=\1)|[!?](?=`)")


def as_latex(text: str) -> str:
    """Escape text for LaTeX."""
    return _LIGATURE.sub(r"\g<0>{}", text.translate(_LATEX))


def as_html(text: str) -> str:
    """Escape text for HTML, and keep a notebook from reading it as mathematics."""
    # MathJax looks for its delimiters within one run of text.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def as_plot_text(text: object) -> str:
    """Keep matplotlib from reading text as mathematics."""
    return str(text).replace("$", r"\$")


def _one_line(text: str) -> str:
    """Keep a line break in a name or level from breaking a table or a note."""
    return re.sub(r"\s", " ", text)


def _as_csv(rows: list[list[str]]) -> str:
    cells = [list(map(_not_a_formula, row)) for row in rows]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(cells)
    return text.getvalue()


def _not_a_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", cell)
    return "'" + cell if not number and re.match(r"\s*[-+=@]", cell) else cell


def number(value: float, digits: int = 3) -> str:
    """Format a number as statsmodels' summaries do. A missing one is left blank."""
    if np.isnan(value):
        return ""
    if value != 0 and not 10.0 ** -min(digits, 3) <= abs(value) < 1e5:
        return f"{value:.3g}"
    return f"{value:.{digits}f}"


def total(value: float, digits: int) -> str:
    """Format a sum over the rows, with the digits needed to compare two models."""
    return f"{value:.{digits}f}" if 1 <= abs(value) < 1e12 else number(value, digits)


class Table(SimpleTable):
    """A table of text. The ``labels`` columns, and any header, are set in bold.

    Given any of SimpleTable's formatting options, it is laid out by SimpleTable.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        header: Sequence[str] | None = None,
        title: str = "",
        labels: tuple[int, ...] = (0,),
        widths: Sequence[int] = (),
    ) -> None:
        rows = [header, *rows] if header else rows
        self._has_header, self._labels, self._widths = bool(header), labels, widths
        super().__init__([list(map(_one_line, row)) for row in rows], title=title)

    def as_text(self, **options: Any) -> str:
        """Return the table as text."""
        if options:
            return self._simple(str).as_text(**options)
        widths = [max(map(len, column)) for column in zip(*self._rows, strict=True)]
        widths = list(map(max, widths, [*self._widths, *widths[len(self._widths) :]]))
        lines = [
            " ".join(
                cell.ljust(width) if j in self._labels else cell.rjust(width)
                for j, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in self._rows
        ]
        width = len(lines[0])
        if self._has_header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width)] if self.title else []
        return "\n".join([*title, "=" * width, *lines, "=" * width])

    def as_csv(self, **options: Any) -> str:
        """Return the table as comma-separated values."""
        if options:
            return self._simple(lambda cell: _as_csv([[cell]])[:-1]).as_csv(**options)
        rows = [[cell.strip() for cell in row] for row in self._rows]
        return _as_csv([[self.title], *rows] if self.title else rows)

    def as_html(self, **options: Any) -> str:
        """Return the table as HTML."""
        if options:
            return self._simple(as_html).as_html(**options)
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{as_html(self.title)}</caption>")
        for i, row in enumerate(self._rows):
            tags = ["th" if self._bold(i, j) else "td" for j in range(len(row))]
            cells = (
                f"<{t}>{as_html(c.strip())}</{t}>"
                for t, c in zip(tags, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return the table as a LaTeX tabular, for the booktabs package."""
        if options:
            options = {"replacements": {}} | options  # the cells are escaped already
            return self._simple(as_latex).as_latex_tabular(center, **options)
        aligns = "".join(
            "l" if j in self._labels else "r" for j in range(len(self._rows[0]))
        )
        lines = [rf"\begin{{tabular}}{{{aligns}}}", r"\toprule"]
        for i, row in enumerate(self._rows):
            cells = (
                rf"\textbf{{{text}}}" if self._bold(i, j) else text
                for j, text in enumerate(as_latex(cell.strip()) for cell in row)
            )
            lines.append(" & ".join(cells) + r" \\")
        if self._has_header:
            lines.insert(3, r"\midrule")
        lines += [r"\bottomrule", r"\end{tabular}"]
        if self.title:
            lines.insert(0, as_latex(self.title) + r"\par\smallskip")
        if center:
            lines = [r"\begin{center}", *lines, r"\end{center}"]
        return "\n".join(lines)

    @property
    def _rows(self) -> list[list[str]]:
        """The cells as they are now, since users edit a SimpleTable in place."""
        return [list(map(str, row)) for row in self.data]

    def _simple(self, escape: Callable[[str], str]) -> SimpleTable:
        rows = [[escape(cell.strip()) for cell in row] for row in self._rows]
        header = rows.pop(0) if self._has_header else None
        return SimpleTable(rows, header, title=self.title and escape(self.title))

    def _bold(self, row: int, column: int) -> bool:
        return column in self._labels or (self._has_header and row == 0)


class Summary(summary.Summary):
    """statsmodels' summary, with numbered notes and with every name escaped.

    Attributes
    ----------
    tables : list of SimpleTable
        The tables, each with its own ``as_text``, ``as_html`` and ``as_latex_tabular``.
    extra_txt : str or None
        The notes.
    """

    def __init__(self, tables: list[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = tables
        numbered = (f"[{i}] {_one_line(note)}" for i, note in enumerate(notes, 1))
        self.extra_txt = "\n".join(["Notes:", *numbered]) if notes else None
        self._own_notes = self._notes()

    def __repr__(self) -> str:
        return self.as_text()

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Set lines of your own, below the notes and warnings."""
        lines = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join([*getattr(self, "_own_notes", []), *lines])

    def as_text(self) -> str:
        """Return the summary as text."""
        # Tables share the rule between them, and the wider one supplies it.
        lines: list[str] = []
        for table in self.tables:
            first, *rest = table.as_text().split("\n")
            lines += [max(lines.pop(), first, key=len) if lines else first, *rest]
        tables = "\n".join(lines)
        notes = [
            textwrap.fill(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
            for note in self._notes()
        ]
        return "\n".join([tables, *([""] if notes else []), *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        notes = _as_csv([[note] for note in self._notes()])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = "\n".join(table.as_html() for table in self.tables)
        return f"{tables}\n<p>{'<br/>'.join(map(as_html, self._notes()))}</p>"

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for the booktabs package."""
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join([*tables, *map(as_latex, self._notes())])

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []
