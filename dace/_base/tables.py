"""Small tables that read well both in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any


def _escaped(text: str) -> str:
    # A dollar sign in its own element cannot be taken for the start of a formula.
    return html.escape(text).replace("$", "<span>$</span>")


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text under a header, shown as HTML in a notebook and as plain text elsewhere."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def __repr__(self) -> str:
        lines = [self.header, *self.rows] if self.header else list(self.rows)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
            for line in lines
        )

    def _repr_html_(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            opening = f'<{tag} style="text-align:left">'
            return "<tr>" + "".join(f"{opening}{_escaped(c)}</{tag}>" for c in cells) + "</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "\n".join(line(row, "td") for row in self.rows)
        return f'<table class="dace-table mathjax_ignore">{head}<tbody>\n{body}\n</tbody></table>'


class Remark(Table):
    """A paragraph to show among tables."""

    @classmethod
    def of(cls, text: str) -> "Remark":
        return cls((), ((text,),))

    def __repr__(self) -> str:
        return textwrap.fill(self.rows[0][0], 76)

    def _repr_html_(self) -> str:
        return f'<p class="dace-remark mathjax_ignore">{_escaped(self.rows[0][0])}</p>'


class Tabulated:
    """A base for results that show themselves as the tables of `_tables`."""

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


def _cell(value: Any, spec: str) -> str:
    if not isinstance(value, float):
        return str(value)
    # "z" drops the sign of a rounded zero, which differs from one processor to the next.
    return format(value, "+z" + spec[1:] if spec.startswith("+") else "z" + spec)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], formats: Any = "") -> Table:
    """A table for display.

    Parameters
    ----------
    header : the columns' titles; empty for none.
    rows : one sequence of cells for each row.
    formats : a format such as ".3f" for every cell that is a float, or one for each column.
    """

    def shown(row: Sequence[Any]) -> tuple[str, ...]:
        specs = [formats] * len(row) if isinstance(formats, str) else formats
        if header and len(row) != len(header):
            raise ValueError(f"header has {len(header)} titles, but a row has {len(row)} cells.")
        return tuple(_cell(cell, spec) for cell, spec in zip(row, specs, strict=True))

    return Table(tuple(map(str, header)), tuple(shown(row) for row in rows))
