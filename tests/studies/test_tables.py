import io
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_share

from relay_gym import benchmark
from relay_gym.evaluation.statistics import estimate, paired_ratio

SHORT = "benchmark --slots 300 --runs 3 --policies mws"


def test_a_paired_ratios_interval_covers_the_true_one():
    generator, covered = np.random.default_rng(0), []
    for _ in range(2000):
        shared = generator.uniform(5, 15, 30)
        ratio = paired_ratio(estimate(2 * shared + generator.normal(0, 1, 30)), estimate(shared))
        covered.append(ratio.low < 2 < ratio.high)
    assert_share(covered, 0.9)


def test_a_long_name_is_whole_and_hides_no_column():
    name = "runs/" + "long-" * 30
    lines = str(benchmark({name: "mws", "ub": "ub"}, slots=300)).splitlines()
    assert lines.count(name) == 2
    assert max(len(line) for line in lines if line != name) <= 100


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_table_prints_in_any_encoding_with_its_columns_in_line(monkeypatch, encoding):
    found = benchmark({"调度": "mws", "ub": "ub"}, slots=300)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    print(found, flush=True)
    text = sys.stdout.buffer.getvalue().decode(encoding)
    assert "?" not in text and r"\u8c03\u5ea6" in text and ("+/-" in text) == (encoding == "ascii")
    assert len({line.index("unclear") for line in text.splitlines() if line[-7:] == "unclear"}) == 1


def test_the_page_has_its_plots_before_its_long_tables(cli):
    cli(f"{SHORT} --delays --report r.html")
    page = Path("r.html").read_text("utf-8")
    assert page.rindex("<img") < page.index("<h2>Delay of each packet")
    assert page.index("<img") < page.index("<table")


def test_our_stale_delays_go_and_a_users_stay(cli):
    cli(f"{SHORT} --delays --out out")
    cli(f"{SHORT} --out out")
    assert not Path("out/delays.csv").exists()
    Path("out/delays.csv").write_text("mine")
    cli(f"{SHORT} --out out")
    assert Path("out/delays.csv").read_text() == "mine"
