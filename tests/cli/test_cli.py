import json
import shlex
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support import python, read_csv, write_agent

from relay_gym import Scenario, evaluate

SHORT = "benchmark --slots 300 --runs 3"


def test_the_default_benchmark_needs_no_torch():
    script = f"""
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = sys.modules["pettingzoo"] = None
from relay_gym import *
from relay_gym.cli import main
main({SHORT.split()!r} + ["--json"])
"""
    found = json.loads(python(script))
    names = [result["policy"] for result in found["results"]]
    assert names == ["mws", "rq-csma", "rq-csma-bp", "q-csma", "ub", "ppo", "tuned"]
    assert found["optimum"]["mean_backlog"] == pytest.approx(7.81, rel=0.01)


def test_json_and_files_hold_evaluates_figures(cli):
    flags = "--on-probs 0.4,0.7 --arrival-rates 0.3,0.2 --set arrivals=poisson --seed 4 --warmup 9"
    found = cli(f"{SHORT} {flags} --policies mws,ub:window=4 --delays --json --out out").json
    network = Scenario([0.4, 0.7], [0.3, 0.2], arrivals="poisson")
    expected = evaluate("ub:window=4", network, slots=300, runs=3, seed=4, warmup=9).mean_backlog
    assert found["results"][1]["mean_backlog"]["high"] == expected.high
    assert (found["format_version"], found["settings"]["seed"], found["optimum"]) == (1, 4, None)
    assert "numba" in found["versions"]
    assert json.loads(Path("out/results.json").read_text()) == found
    assert float(read_csv("out/results.csv")[1]["mean_backlog_low"]) == expected.low
    assert len(read_csv("out/delays.csv")) == 4
    assert Path("out/backlog.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_says_what_a_reader_must_know(cli):
    done = cli(f"{SHORT} --policies mws,ub --load 1.1 --set hidden_pairs=1-2")
    for phrase in ("No scheduler can be stable", "central", "distributed", "ignore hidden_pairs"):
        assert phrase in done.out
    assert "100%" in done.err


def test_a_channel_trace_takes_the_place_of_on_probs(cli):
    Path("t.csv").write_text("a,b\n1,0\n0,1\n1,1\n1,0\n")
    found = cli(f"{SHORT} --policies mws --channel-trace t.csv --arrival-rates 0.2,0.1 --json").json
    assert (found["settings"]["scenario"]["on_probs"], found["load"]) == ([0.75, 0.5], None)
    assert any("repeats" in note for note in found["notes"])


def test_capacity(cli):
    found = cli("capacity --json --nodes 2,0 --out out").json
    assert found["greatest_rates"][0] == pytest.approx(0.625)
    assert read_csv("out/region.csv")[0].keys() == {"lambda_2", "lambda_0"}
    assert "No scheduler can be stable" in cli("capacity --arrival-rates 1,1,1,1 --out out").out


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("name", ["<script>x", "=1+2", r"[bold]$\x$"])
def test_the_report_stands_alone_and_names_stay_text(cli, name):
    line = f"{SHORT} --scenario one-relay-a --report r.html --out out --policies"
    first = cli(line, f"mws,{write_agent(name)}")
    page = Page("r.html")
    assert name in first.out and name in page.texts and "script" not in page.tags
    assert [link[:15] for link in page.links] == ["data:image/png;"] * 2
    assert read_csv("out/results.csv")[1]["policy"] == ("'" + name if name[0] == "=" else name)
    command = next(text for text in page.texts if text.startswith("relay-gym benchmark -"))
    assert cli("", *shlex.split(command)[1:]).out == first.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmark --on-probs 0.4,x --arrival-rates 0.1,0.1", "on_probs[1]"),
        ("benchmark --on-probs 0.4,0.5", "same length"),
        ("benchmark --policies mws,nope", "rq-csma-bp"),
        ("benchmark --policies mws,mws", "twice"),
        ("benchmark --scenario nope", "one-relay-a"),
        ("benchmark --scenario nope.toml", "cannot read"),
        ("benchmark --slots 0", "slots"),
        ("benchmark --slots many", "--slots"),
        ("benchmark --set mishear=0.1", "mishear_prob"),
        ("benchmark --trace-threshold 3", "--channel-trace"),
        ("benchmark --report agent.json", ".html"),
        ("benchmark --policies ppo --load 0.5", "generalist"),
        ("benchmark --out file", "it is a file"),
        ("capacity --nodes 1,1", "two different nodes"),
        ("capacity --load 1.2 --optimum", "overloaded"),
        ("sweep --vary load", "NAME=VALUE"),
        ("train --algorithm sac", "maskable-ppo"),
        ("train --hyper gama=1", "Did you mean 'gamma'"),
        ("train --resume", "nothing to resume"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(cli, line, message):
    Path("file").touch()
    done = cli(line)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize(
    ("line", "module", "extra"),
    [
        ("train", "sb3_contrib", "train"),
        ("sweep --vary load=0.5 --scheduler tcp://127.0.0.1:1", "distributed", "cluster"),
    ],
)
def test_a_missing_extra_names_the_command_that_installs_it(cli, monkeypatch, line, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    done = cli(line)
    assert done.status == 2 and "pip install" in done.err and f"[{extra}]" in done.err
