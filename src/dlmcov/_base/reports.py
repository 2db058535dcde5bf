"""Tables and sentences, laid out as plain text or as HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Self


def one_line(label: Any) -> str:
    """A label as text, with control characters made visible."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def _cell(value: Any, style: str) -> str:
    if isinstance(value, str):
        return value
    return "-" if value != value else format(value, style)


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]  # each starts with its label

    @classmethod
    def of(
        cls,
        title: str,
        rows: Sequence[Any],
        columns: Sequence[Any],
        values: Any,
        style: str = ".4g",
    ) -> Self:
        body = [
            [one_line(label), *(_cell(value, style) for value in row)]
            for label, row in zip(rows, values, strict=True)
        ]
        return cls(title, ["", *map(one_line, columns)], body)

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = [
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
            for line in lines
        ]
        return "\n".join([self.title, *body])

    def html(self) -> str:
        def cells(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{_escape(text)}</{tag}>" for text in texts)

        head = cells("th", self.header)
        body = "".join(f"<tr>{cells('th', r[:1])}{cells('td', r[1:])}</tr>" for r in self.rows)
        caption = f'<caption style="text-align:left">{_escape(self.title)}</caption>'
        return f"<table>{caption}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _escape(text: str) -> str:
    """Notebooks typeset what stands between two dollars, unless each is in its own element."""
    return escape(text).replace("$", "<span>$</span>")


class Report(str):
    """A string that a notebook shows as HTML."""

    _html: str

    @classmethod
    def of(cls, parts: Sequence[str | Table | None]) -> Self:
        present = [part for part in parts if part is not None]
        report = cls("\n\n".join(p if isinstance(p, str) else p.text() for p in present))
        paragraphs = (
            f"<p>{'<br>'.join(map(_escape, p.splitlines()))}</p>"
            if isinstance(p, str)
            else p.html()
            for p in present
        )
        report._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(paragraphs)}</div>'
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
