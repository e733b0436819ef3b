"""Results and networks show themselves through IPython's formatter, as in a notebook."""

import dataclasses
import html
import io
import re

import pytest
from IPython.core.formatters import DisplayFormatter
from PIL import Image

import relay_gym
from relay_gym.evaluation.statistics import estimate
from relay_gym.studies.suite.scores import Scores, TaskScore
from relay_gym.studies.suite.tasks import RUNS

NAME = "<script>$x$ & y"
SHORT = {"slots": 200, "runs": 2}
# A packet comes in every slot and the link is never ON, so all but the first are lost.
BLOCKED = {
    "links": [{"sender": 0, "receiver": 1, "on_prob": 1e-9}],
    "flows": [{"source": 0, "destination": 1, "rate": 1}],
    "buffer": 1,
}


def rows_of(value):
    """The cells that a notebook shows, as text by row."""
    shown = DisplayFormatter().format(value)[0]["text/html"]
    assert "<script" not in shown
    rows = re.findall(r"<tr>(.*?)</tr>", shown, re.S)
    return [[html.unescape(c) for c in re.findall(r"<t[dh].*?>(.*?)</t", r, re.S)] for r in rows]


def test_a_result_shows_its_figures_and_no_loss():
    result = relay_gym.evaluate("mws", "one-relay-a", **SHORT)
    result = dataclasses.replace(result, policy=NAME, mean_backlog=estimate([3.0, 3.0]))
    assert rows_of(result)[1] == ["mean backlog", "3", "packets"]
    assert html.escape(NAME) in result._repr_html_()


def test_a_lossy_result_shows_its_loss_first_and_no_delay():
    rows = rows_of(relay_gym.evaluate("mws", BLOCKED, **SHORT))
    assert rows[1] == ["loss", "0.995", "of arrivals"]
    assert "mean delay" not in [row[0] for row in rows]


def test_a_benchmark_has_a_row_for_each_policy():
    rows = rows_of(relay_gym.benchmark({NAME: "mws", "b": "ub"}, "one-relay-a", **SHORT))
    assert [row[0] for row in rows if row[0] != "policy"][:2] == [NAME, "b"]


def test_a_sweep_shows_what_was_varied_and_the_loss():
    rows = rows_of(relay_gym.sweep({"buffer": [1, 2]}, "out", ["mws"], BLOCKED, **SHORT))
    assert rows[0][:3] == ["buffer", "policy", "loss\n(of arrivals)"]
    assert [row[:3] for row in rows[1:]] == [["1", "mws", "0.995"], ["2", "mws", "0.99"]]


def test_scores_show_each_task():
    two, four = estimate([2.0] * RUNS), estimate([4.0] * RUNS)
    task = TaskScore("line", two, two, four, "stable", True, None, {}, None, ())
    assert rows_of(Scores(NAME, {"line": task}))[1] == ["line", "2", "2", "4", "stable"]


def test_a_relay_network_shows_its_nodes():
    rows = rows_of(relay_gym.Scenario([0.4, 0.7], [0.3, 0.2]))
    assert rows[1:] == [["source", "0.4", "0.3"], ["relay 1", "0.7", "0.2"]]


@pytest.mark.parametrize("name", ["a", r"$\x$"])
def test_a_mesh_shows_its_map(name):
    links, flows = (
        [{"sender": name, "receiver": "b"}],
        [{"source": name, "destination": "b", "rate": 0.2}],
    )
    data, metadata = DisplayFormatter().format(relay_gym.Mesh(links, flows))
    picture = Image.open(io.BytesIO(data["image/png"]))
    assert picture.width > metadata["image/png"]["width"] > 400
