from pathlib import Path

import matplotlib
import pytest
from matplotlib.font_manager import fontManager
from support import ROOT, write_agent

from relay_gym.reports import fonts
from relay_gym.reports.style import new_figure, picture

pytestmark = pytest.mark.filterwarnings("error:Glyph", "error:Matplotlib currently")


@pytest.fixture(autouse=True)
def only_matplotlibs_own_fonts(monkeypatch):
    own = [f for f in fontManager.ttflist if f.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)
    fonts._note_once.cache_clear()


@pytest.mark.parametrize("place", ["legend", "title", "tick"])
def test_a_character_comes_from_another_font_that_has_it(place, caplog):
    # Of Matplotlib's fonts, only STIX has this hiragana.
    names = {"legend": "a", "title": "a", "tick": "a", place: "の"}
    figure, (axes,) = new_figure()
    axes.plot(["b", names["tick"]], [1, 2], label=names["legend"])
    axes.set_title(names["title"])
    axes.legend()
    assert b"STIXGeneral" in picture(figure, "pdf")
    assert not caplog.records


def test_characters_that_no_font_has_get_one_note(cli, caplog):
    line = "benchmark --scenario one-relay-a --slots 50 --out out --report page.html --policies"
    assert cli(line, write_agent("调度नीति")).status == 0
    (note,) = caplog.messages
    assert "调" in note and "न" in note and "Install" in note
    assert Path("out/backlog.pdf").exists() and Path("page.html").exists()


def test_every_figure_is_drawn_in_one_place():
    sources = [*ROOT.glob("relay_gym/**/*.py"), *ROOT.glob("agents/*.py")]
    assert [p.name for p in sources if ".savefig(" in p.read_text(encoding="utf-8")] == ["style.py"]
