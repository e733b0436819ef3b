from pathlib import Path

import pytest

from relay_gym import InputError, read_trace

pytestmark = pytest.mark.filterwarnings("error")

RSSI = {"columns": "rssi", "threshold": -85}


def read(text, **options):
    Path("log.csv").write_text(text, "utf-8")
    return read_trace("log.csv", **options)


@pytest.mark.parametrize(
    "units", [",-", "-,-", "s,-", "-,dBm", "[-],[-]", "s,1", "s,dBm\n,-", ",-\n,-"]
)
@pytest.mark.parametrize("order", [{}, {"missing": "off"}, {"sequence": "time"}])
def test_a_row_of_units_is_no_slot(units, order):
    trace = read(f"time,rssi\n{units}\n0,-70\n1,-95\n", **RSSI, **order)
    assert trace.states.T.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "rssi\n-\n-70\n-\n-71\n",
        "n,rssi\n,-\n0,-70\n1,-95\n2,-71\n",
        "time,rssi\n,n/a\n0,-70\n1,-95\n2,-71\n",
        "time,rssi\n,-\n1,-70\n,-\n3,-71\n",
    ],
)
def test_a_row_that_may_be_units_or_a_slot_gets_a_warning(text):
    with pytest.warns(UserWarning, match="line 2 .* row of units"):
        assert read(text, **RSSI, missing="off").states.T.tolist() == [[0, 1, 0, 1]]


def test_a_row_of_units_beside_remarks_or_links_is_no_slot():
    assert read("time,rssi,note\n,-,ok\n0,-70,ok\n", **RSSI, missing="off").on_shares == (1,)
    assert read("src,dst,ok\n,,-\na,b,1\na,b,1\n", link=["src", "dst"]).on_shares == (1,)


def test_a_first_slot_with_a_time_and_no_level_is_a_slot():
    assert read("time,rssi\n0,-\n1,-70\n", **RSSI, missing="off").on_shares == (0.5,)


@pytest.mark.parametrize(
    ("text", "given", "choice"),
    [
        ("node,ok\n1,1\n0,0\n", {"link": "node"}, {"links": [1, 0]}),
        ("relay,source\n1,0\n", {}, {"columns": ["relay", "source"]}),
        ("node1,node0\n1,0\n", {}, {"columns": [1, 2]}),
    ],
)
def test_numbered_channels_out_of_order_get_a_warning_unless_chosen(text, given, choice):
    with pytest.warns(UserWarning, match=f"is channel 0.*{next(iter(choice))}="):
        assert read(text, **given).on_shares == (1, 0)
    assert read(text, **given, **choice).on_shares == (1, 0)


def test_names_must_be_one_for_each_channel():
    with pytest.raises(InputError, match=r"log\.csv: names must .* 2 channels, but has 1"):
        read("x,y\n1,0\n", names="a/b")
