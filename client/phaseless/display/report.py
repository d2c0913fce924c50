"""A report, and its two looks. Whatever it holds is text, and stays text."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

Row = Sequence[str]


@dataclass(frozen=True)
class Report:
    """`facts` are pairs of a label and a value, and the first row of a table is its heading."""

    title: str
    facts: Sequence[tuple[str, str]] = ()
    tables: Sequence[Sequence[Row]] = ()
    warnings: Sequence[str] = ()

    def text(self) -> str:
        parts = [
            [self.title, *(f"  {line}" for line in columns(self.facts))],
            *([f"  {line}" for line in columns(table)] for table in self.tables),
            [f"Warning: {warning}" for warning in self.warnings],
        ]
        return "\n\n".join("\n".join(map(printable, part)) for part in parts if part)

    def html(self) -> str:
        facts = [_cells("th", [label]) + _cells("td", [value]) for label, value in self.facts]
        rows = [[_cells("td" if i else "th", row) for i, row in enumerate(table)] for table in self.tables]
        tables = [f"<table><tr>{'</tr><tr>'.join(part)}</tr></table>" for part in (facts, *rows) if part]
        warnings = [f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in self.warnings]
        # The classes keep a notebook from reading dollar signs in a name as mathematics.
        start = f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p>'
        return "".join([start, *tables, *warnings, "</div>"])


def columns(rows: Sequence[Row]) -> list[str]:
    """Lines in which the cells are aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def duration(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * length:
            return f"{seconds / length:.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds:.{int(seconds < 10)}f} s"


def size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(1, count / 1e6):.0f} MB"


def _cells(tag: str, cells: Row) -> str:
    return "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
