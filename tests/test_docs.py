"""The manual's examples run, in the order of their page. `<!-- slow -->` above one skips it."""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- slow -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(text):
    return [(language, code) for slow, language, code in BLOCK.findall(text) if not slow]


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "python" in dict(blocks(p.read_text("utf-8")))],
    ids=lambda p: p.name,
)
def test_python_examples_run(page):
    names = {"__name__": "__main__"}
    for language, code in blocks(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)


def test_the_worked_example_goes_from_a_trace_to_a_report(cli):
    page = (ROOT / "docs" / "real-networks.md").read_text("utf-8")
    for language, code in blocks(page.split("## From a trace to a report")[1]):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            Path(code.splitlines()[0].lstrip("# ")).write_text(code)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                done = cli("", *shlex.split(line, comments=True)[1:])
                assert done.status == 0, done.err
    assert "runs/roof" in Path("roof.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
