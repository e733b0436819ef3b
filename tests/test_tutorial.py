"""Every Python block of the README and the tutorial runs, and shows what the text says."""

import re

import numpy as np
import pytest
from support import ROOT

import relay_gym

pytestmark = pytest.mark.slow

TUTORIAL = ROOT / "docs" / "tutorial.md"


def run(page):
    """Run all of a page's Python blocks in order, and return their variables."""
    names = {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
    return names


def assert_agent_is_between_tuned_and_the_optimum(table):
    mws, tuned, agent, optimal = table.results
    assert [result.stability for result in table.results] == ["stable"] * 4
    assert table.ratio_to_tuned(mws).low > 1
    assert table.ratio_to_tuned(agent).high < 1
    assert table.ratio_to_optimal(agent).high > 1
    assert agent.mean_backlog.high > tuned.mean_backlog.low  # only the ratio tells them apart
    assert table.ratio_to_tuned(optimal).low < 0.9 < table.ratio_to_tuned(optimal).high


def test_the_readme_trains_an_agent_that_beats_the_classical_rules():
    assert_agent_is_between_tuned_and_the_optimum(run(ROOT / "README.md")["table"])


def test_the_tutorial_shows_what_it_says(capsys):
    names, text = run(TUTORIAL), TUTORIAL.read_text("utf-8")
    printed = capsys.readouterr()
    print(printed.out)  # for the report of a failure

    assert printed.out.splitlines()[:2] == re.findall(r"print\(.*\)  # (.*)", text)

    for name, history in names["backlogs"].items():
        assert f"| `{name}` | {', '.join(map(str, history[9_999::10_000]))} |" in text
    mws, as_printed, corrected = (
        np.reshape(history, (3, -1)).mean(axis=1) for history in names["backlogs"].values()
    )
    assert mws.max() < 30
    assert np.diff(as_printed).min() > 500
    assert 10 * mws[2] < corrected[2] < 1.3 * corrected[1]

    table = names["table"]
    assert_agent_is_between_tuned_and_the_optimum(table)
    assert table.results[2].guard_share is None
    for result in (table.mws, table.tuned, table.optimal):
        backlog, ratio = result.mean_backlog, table.ratio_to_tuned(result)
        cells = [
            f"`{result.policy}`",
            f"{backlog.mean:.1f} ± {backlog.high - backlog.mean:.1f}",
            "1" if result is table.tuned else f"{ratio.mean:.3f} ± {ratio.high - ratio.mean:.3f}",
        ]
        assert f"| {' | '.join(cells)} | stable |" in text

    village = names["village"]
    assert "5 nodes, 12 links and 4 flows" in printed.err
    assert relay_gym.theory.load(names["mesh"]) == pytest.approx(0.8)
    assert [result.stability for result in village.results] == ["stable"] * 2
    assert [round(result.mean_backlog.mean) for result in village.results] == [7, 3]
