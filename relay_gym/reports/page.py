"""A benchmark as one self-contained HTML page. Every text goes through `escape`."""

import base64
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from relay_gym.files import to_json, write_text
from relay_gym.reports.benchmark_tables import details_of, summary_of
from relay_gym.reports.curves import backlog_against_time, backlog_by_policy
from relay_gym.reports.style import picture
from relay_gym.reports.text import Section
from relay_gym.studies.benchmark import FORMAT_VERSION, Benchmark

_HEAD = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="relay-gym-format-version" content="{FORMAT_VERSION}">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>relay-gym benchmark</title>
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
</style>"""


def _section(section: Section) -> str:
    if isinstance(section, str):
        return f"<p>{escape(section)}</p>"
    rows = []
    for tag, row in [("th", section.headings), *(("td", row) for row in section.rows)]:
        kinds = (' class="word"' if index in section.words else "" for index in range(len(row)))
        cells = (f"<{tag}{k}>{escape(cell)}</{tag}>" for k, cell in zip(kinds, row, strict=True))
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return f"<h2>{escape(section.title)}</h2><div><table>{''.join(rows)}</table></div>"


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(picture(figure)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def write_page(found: Benchmark, path: Path, command: str) -> None:
    document = found.to_dict()
    policies = {result.policy: result.policy_settings for result in found.results}
    settings = {**document["settings"], "policies": policies, "versions": document["versions"]}
    heading, *summary = summary_of(found)
    parts = [
        _HEAD + _STYLE,
        "<h1>relay-gym benchmark</h1>",
        _section(heading),
        _image(backlog_by_policy(found.results, found.optimum), "Mean backlog of each policy"),
        *map(_section, [*summary, "\n".join(found.notes)]),
        "<h2>Backlog against time</h2>",
        _image(backlog_against_time(found.results, found.plan.warmup), "Backlog against time"),
        *map(_section, details_of(found)),
        f"<h2>To repeat it</h2><pre>{escape(command)}</pre>",
        f"<h2>Settings</h2><pre>{escape(to_json(settings))}</pre>",
        "</html>\n",
    ]
    write_text(path, "\n".join(parts))
