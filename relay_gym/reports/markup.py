"""Tables and sentences as HTML, for a page or a notebook. Every text goes through `escape`."""

import html
from collections.abc import Iterable

from relay_gym.reports.text import Section, Table, visible

MAX_LINES = 40
"""A longer table or text is folded away, until the reader opens it."""


def escape(text: str) -> str:
    """Return the text as HTML that shows it as it is."""
    return html.escape(visible(text))


def folded(body: str, count: int, unit: str) -> str:
    """Return the body, folded away if its `count` of rows or lines is great."""
    if count <= MAX_LINES:
        return body
    return f"<details><summary>Show all {count:,} {unit}</summary>{body}</details>"


def table_html(table: Table, word: str = 'class="word"') -> str:
    """Return a table without its title. Cells of words get the attribute `word`."""

    def row_html(tag: str, row: Iterable[str]) -> str:
        cells = []
        for index, cell in enumerate(row):
            alignment = f" {word}" if index in table.text_columns else ""
            cells.append(f"<{tag}{alignment}>{escape(cell)}</{tag}>")
        return f"<tr>{''.join(cells)}</tr>"

    rows = row_html("th", table.headings) + "".join(row_html("td", row) for row in table.rows)
    return folded(f"<div><table>{rows}</table></div>", len(table.rows), "rows")


def _section_html(section: Section) -> str:
    if isinstance(section, str):
        return f"<p>{escape(section)}</p>"
    table = table_html(section, 'style="text-align: left"')
    return f"<p><b>{escape(section.title)}</b></p>{table}"


def as_html(sections: Iterable[Section]) -> str:
    """Lay out the sections for a notebook, which styles the tables itself. Skip empty ones."""
    body = "".join(_section_html(section) for section in sections if section)
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore" style="white-space: pre-line">{body}</div>'
