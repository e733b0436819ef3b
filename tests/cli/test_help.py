import re
import shlex

import pytest
import typer

from relay_gym.cli import _app
from relay_gym.policies.catalogue import BUILT_IN

COMMANDS = typer.main.get_command(_app).commands


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def sections(text):
    """The lines under each heading of a help page."""
    return dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE))


def test_no_summary_is_cut_off(cli):
    listed = sections(cli("--help").out)["Commands"].splitlines()
    summaries = [[name, command.help.splitlines()[0]] for name, command in COMMANDS.items()]
    assert [line.split(maxsplit=1) for line in listed] == summaries


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_parse(cli, name):
    examples = sections(cli(f"{name} --help").out)["Examples"].splitlines()
    for example in examples:
        program, command, *arguments = shlex.split(example)
        assert (program, command) == ("relay-gym", name)
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_a_panel_and_the_page_fits(cli, name):
    page = cli(f"{name} --help").out
    assert sections(page)["Help"].split()[:2] == ["-h,", "--help"]
    assert len(sections(page)["Help"].splitlines()) == 1
    assert max(map(len, page.splitlines())) <= 80


@pytest.mark.parametrize("name", ["benchmark", "suite", "sweep"])
@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_policies_are_listed_by_kind(cli, name, kind):
    page = sections(cli(f"{name} --help").out)
    listed = page["Policies for every network"] + page[f"Policies for a {kind} only"]
    assert set(re.findall(r"^  (\S+) +\S", listed, re.MULTILINE)) == set(BUILT_IN[kind])
