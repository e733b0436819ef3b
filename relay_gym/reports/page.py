"""One self-contained HTML page. Every text goes through `escape`."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from relay_gym.files import write_text
from relay_gym.reports.markup import escape, folded, table_html
from relay_gym.reports.style import picture
from relay_gym.reports.text import Section

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="relay-gym-format-version" content="{version}">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
"""
_STYLE = """<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
p, pre { white-space: pre-wrap; overflow-wrap: anywhere; }
pre { background: #f4f4f4; padding: 0.8rem; }
div { overflow-x: auto; margin: 1.2rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.7rem; text-align: right; white-space: nowrap; }
th { border-bottom: 2px solid #1a1a1a; white-space: pre; vertical-align: top; }
td { border-bottom: 1px solid #ddd; }
.word { text-align: left; }
td:first-child { white-space: normal; overflow-wrap: anywhere; min-width: 8rem; max-width: 16rem; }
img { width: 46rem; max-width: 100%; }
img.wide { width: 58rem; min-width: 36rem; }
summary { cursor: pointer; }
details pre { max-height: 30rem; overflow-y: auto; }
@media (max-width: 32rem) { table { font-size: 12px; } th, td { padding: 0.2rem 0.25rem; }
  td:first-child { min-width: 6rem; } }
</style>"""


class Plot(NamedTuple):
    """A figure under a heading. It is embedded in the page as a PNG."""

    title: str
    figure: Figure
    is_wide: bool = False


class Code(NamedTuple):
    """Preformatted text under a heading."""

    title: str
    text: str


Part = Section | Plot | Code


def _part_html(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    title = escape(part.title)
    if isinstance(part, Code):
        body = folded(f"<pre>{escape(part.text)}</pre>", len(part.text.splitlines()), "lines")
    elif isinstance(part, Plot):
        data = base64.b64encode(picture(part.figure)).decode()
        width = ' class="wide"' if part.is_wide else ""
        body = f'<img{width} alt="{title}" src="data:image/png;base64,{data}">'
        body = f"<div>{body}</div>" if part.is_wide else body  # on a narrow screen it scrolls
    else:
        body = table_html(part)
    return f"<h2>{title}</h2>{body}"


def write_page(path: Path, title: str, version: int, parts: Iterable[Part]) -> None:
    """Write the parts in order as one HTML file, which records `version` as that of its format."""
    head = _HEAD.format(title=escape(title), version=version) + _STYLE
    lines = [head, f"<h1>{escape(title)}</h1>", *map(_part_html, parts), "</html>\n"]
    write_text(path, "\n".join(lines))
