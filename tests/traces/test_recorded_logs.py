import datetime
import gzip
import inspect
import json
import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

from relay_gym import InputError, Scenario, Trace, load_scenario, read_trace
from relay_gym.traces import tables, trace_files
from relay_gym.traces.options import OPTIONS

pytestmark = pytest.mark.filterwarnings("error")

RSSI = {"columns": "rssi", "threshold": -85}
OFF = {"threshold": -85, "missing": "off"}
LONG = "time,node,rssi\n0,A,-60\n0,B,-95\n1,A,-61\n1,B,-96\n2,A,-60\n2,B,-94\n"
LOST = "seq,rssi\n0,-70\n1,-71\n5,-72\n9,-70\n"
UNEVEN = "time_s,mbps\n0.0,5\n0.1,6\n0.2,5\n0.3,0.1\n10.0,0.2\n"
EMPTY_ROWS = "a,b\n-70,-72\n,\n,\n-71,-73\n"
SECONDS = {"time": 1, "slot_ms": 1000}


def trace(text, packed=False, **options):
    path = Path("log.gz" if packed else "log.csv")
    path.write_bytes(gzip.compress(text.encode()) if packed else text.encode())
    return read_trace(path, **options)


def read(text, **options):
    """Each channel as a word of 0s and 1s."""
    return " ".join("".join(map(str, channel)) for channel in trace(text, **options).states.T)


def packets(*numbers):
    return "fcnt,rssi\n" + "".join(f"{number},-70\n" for number in numbers)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("text", "options", "states"),
    [
        (EMPTY_ROWS, OFF, "1001 1001"),
        ("rssi\n-70\n\n\n-71\n", OFF, "1001"),
        ('rssi\n-70\n""\n-71\n\n', OFF, "101"),
        ("rssi\n\n-70\n\n-90\n", OFF, "10"),
        ("rssi\r\r\n-70\r\r\n\r\r\n-71\r\r\n", OFF, "101"),
        (LONG, {**RSSI, "link": "node"}, "111 000"),
        (LONG, {**RSSI, "link": "node", "links": ["b", "A"]}, "000 111"),
        (LONG, {**SECONDS, "threshold": -85, "link": 2, "time_unit": "s"}, "111 000"),
        (LOST, {**OFF, "sequence": "seq"}, "1100010001"),
        ("seq\n4\n5\n7\n", {"missing": "off", "sequence": 1}, "1101"),
        (UNEVEN, {"threshold": 1, "time": "time_s", "slot_ms": 100}, "111" + "0" * 98),
        ("t,a\n0,1\n1,0\n1,1\n2,0\n", {**SECONDS, "time_unit": "s"}, "110"),
        ("t_s,a\n3,0\n2,0\n0,1\n", SECONDS, "1100"),
        ("t_s,a\n0,1\n1,1\n4,1\n", {**SECONDS, "hold_ms": 1000, "missing": "off"}, "11001"),
        ("t_s,n,a\n0,A,1\n0.1,B,1\n1,A,0\n1.1,B,0\n2,A,1\n", {**SECONDS, "link": "n"}, "101 110"),
        ("seq,n,a\n0,A,1\n1,A,1\n1,B,1\n2,B,1\n3,A,1\n3,B,1\n",
         {"sequence": 1, "link": 2, "missing": "off"}, "1101 0111"),
        ("seq,n,a\n0,A,1\n700,B,1\n701,B,0\n2,A,1\n702,B,1\n",
         {"sequence": 1, "link": 2, "missing": "off"}, "101 101"),
        ("seq,rssi\n0,-99\n0,-70\n0,-99\n1,-99\n", {**OFF, "sequence": 1}, "10"),
        ("rssi\n-70\n-71\n2147483647\n0\n-99\n", {**OFF, "missing_values": 0}, "11000"),
        ("rssi\n-70 dBm\n-90 dBm\n", {"threshold": -85}, "10"),
        ("a;b\n-70,5dBm;-90 dBm\n-90 DBM;-70 dBm\n", {"threshold": -85}, "10 01"),
        ("0 dBm,10 dBm\n1,0\n0,0\n", {"columns": "0 dBm"}, "10"),
        ("pdr\n95%\n50%\n", {"threshold": 90}, "10"),
        ('kbps\n"1,200"\n"2,500.5"\n800\n', {"threshold": 1000}, "110"),
        ("kbps\n1 200\n800\n2 500\n3 100\n", {"threshold": 1000}, "1011"),
        ("a;b\n1.200,5;1'200\n800;900\n", {"threshold": 1000}, "10 10"),
        ("a;b\n1,200;3,125\n2,500;1,250\n", {"threshold": 2}, "01 10"),
        ("1\n", {"slot_ms": 1}, "1"),
        ("1\n", {"slot_ms": 10, "threshold": 10}, "1"),
        ("5\n", {"slot_ms": 2}, "10100"),
    ],
)  # fmt: skip
def test_hand_worked_logs(text, options, states, packed):
    assert read(text, packed=packed, **options) == states


@pytest.mark.parametrize(
    ("name", "times", "unit"),
    [
        ("time (ms)", "0|1000|3000", None),
        ("timeUs", "0|1000000|3000000", None),
        ("t", "0 s|1 s|3 s", None),
        ("t", "1576503604.1|1576503605.1|1576503607.1", "s"),
        ("t", "1576503604000000129|1576503605000000129|1576503607000000129", "ns"),
        ("t", "2019.12.16_13.40.04|2019.12.16_13.40.05|2019.12.16_13.40.07", None),
        ("t", "2019-12-31T23:59:59.5Z|2020-01-01T01:00:00.5+01:00|2020-01-01 00:00:02.500", None),
        ("t", "31/12/2019 23:59:59|01/01/2020 00:00:00|01/01/2020 00:00:02", None),
        ("t", "1/2/20 11:59:59 AM|1/2/20 12:00:00 PM|1/2/20 12:00:02 PM", None),
        ("t", "20191216134059|20191216134100|20191216134102", None),
        ("t", "23:59:59|00:00:00|00:00:02", None),
        ("t", "00:59|01:00|01:02", "s"),
    ],
)
def test_ways_to_write_a_time(name, times, unit):
    rows = (f"{time},{state}\n" for time, state in zip(times.split("|"), "101", strict=True))
    found = read(f"{name},a\n" + "".join(rows), time=name, time_unit=unit, slot_ms=500)
    assert found == "1100001"


def test_a_date_and_a_clock_in_two_columns():
    text = "2019-12-16 23:59:59 1\n2019-12-17 00:00:01 0\n"
    assert read(text, time=[1, 2], slot_ms=1000) == "110"


def test_resampling_agrees_with_a_plain_model():
    random = np.random.default_rng(0)
    times = np.cumsum(random.integers(0, 40, 2 * tables.CHUNK_ROWS + 7)).tolist()
    levels = random.integers(0, 2, len(times)).tolist()
    at = dict(zip(times, levels, strict=True))
    held = []
    for now in range(times[0], times[-1] + 1):
        held.append(at[now] if now in at else held[-1])
    text = "".join(f"{1.6e9 + t / 1000:.3f}\t{v}\n" for t, v in zip(times, levels, strict=True))
    assert trace(text, time=1, time_unit="s", slot_ms=7).states[:, 0].tolist() == held[::7]


@pytest.mark.parametrize("size", [2**8, 2**16, 2**32])
def test_a_counter_that_wraps_and_repeats(size):
    copies = np.random.default_rng(1).integers(0, 3, 3000)
    copies[[0, -1]] = 1
    numbers = (size - 100 + np.repeat(np.arange(len(copies)), copies)) % size
    found = trace(packets(*numbers), sequence="fcnt", **OFF)
    assert found.states[:, 0].tolist() == (copies > 0).tolist()


@pytest.mark.parametrize(
    ("numbers", "states", "message"),
    [
        ((500, 502, 0, 1, 3), "1011101", "line 4.*restarts"),
        ((0, 1, 2, 0, 1, 2, 3), "1111111", "line 5.*restarts"),
        ((3, 6, 4, 7), "11011", "line 4.*late"),
        ((254, 0, 255, 2), "11101", "line 4.*late"),
    ],
)
def test_a_counter_that_falls(numbers, states, message):
    with pytest.warns(UserWarning, match=message):
        assert read(packets(*numbers), sequence="fcnt", **OFF) == states


def test_links_of_two_columns_under_a_line_of_json():
    text = json.dumps({"location": "lab", "channels": [11, 12, 13], "node_count": 3}) + "\n"
    text += "datetime,src,dst,mean_rssi,pdr\n"
    for minute, pdrs in enumerate([(1, 0.2, 0.9), (0.1, 0.3, 1), (0.8, 0.9, 0)]):
        time = datetime.datetime(2018, 1, 11, 16, minute).isoformat()
        for pair, pdr in zip(("0,1", "0,2", "1,2"), pdrs, strict=True):
            text += f"{time},{pair},-80.5,{pdr}\n"
    options = {"columns": "pdr", "threshold": 0.5, "time": "datetime", "slot_ms": 60_000}
    assert read(text, link=["src", "dst"], links=[(1, 2), "0/1"], **options) == "110 101"
    found = trace(text, link=["src", "dst"], **options)
    assert found.origin["links"] == ["0/1", "0/2", "1/2"]
    scenario = Scenario(arrival_rates=[0.1] * 3, traces=found)
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario
    with pytest.warns(UserWarning, match="'dst'.*several links"):
        trace(text, link="src", **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, RSSI, "'node'.*link="),
        (LONG.replace("node", "x"), RSSI, "'x'.*link="),
        (LONG.replace("node", "x").replace("A", "7").replace("B", "12"), RSSI, "'x'.*link="),
        ("node,rssi\n7,-60\n3,-95\n7,-61\n", {"threshold": -85}, "'node'.*link="),
        (LOST, RSSI, "'seq'.*sequence="),
        (LOST.replace("seq", "x"), RSSI, "'x'.*sequence="),
        (packets(*range(3000), 3005), RSSI, "'fcnt'.*sequence="),
        (UNEVEN, {"columns": "mbps", "threshold": 1}, "'time_s'.*time="),
        (UNEVEN.partition("\n")[2], {"columns": 2, "threshold": 1}, "column 1.*time="),
        ("a,x\n1,13:40:04\n1,13:40:04\n0,13:40:05\n0,13:40:06\n", {"columns": "a"}, "'x'.*time="),
        ("id,rssi\n1,-60\n1,-61\n2,-95\n1,-60\n2,-90\n", RSSI, "'id'.*link="),
        ("t_s,a\n0,1\n,0\n2,1\n", SECONDS, "line 3.*no time"),
        ("n,a\nA,1\nB,0\nA,1\n", {"link": "n"}, "cut to those of link 'B'"),
        ("t_s,a\n0,1\n1,0\n2,1\n99,0\n", SECONDS, "line 4.*held for 97 slots.*hold_ms"),
        ("t_s,a\n0,1\n2,0\n1,1\n3,0\n", SECONDS, "line 4.*sorted"),
        ("rssi\n-70\n127\n-99\n", OFF, "line 3.*127.*missing_values"),
        ("a,b\n-70,-70\n,\n", OFF, "line 3.*left out"),
        ("pdr\n95%\n50%\n", {"threshold": 0.9}, "percent"),
        ("3600000\n3600010\n3600020\n3600030\n", {"slot_ms": 10}, "first 3,600 s are empty"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_may_be_misread_gets_a_warning(text, options, message):
    with pytest.warns(UserWarning, match=message):
        trace(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "seq,a\n254,1\n255,0\n0,1\n1,1\n",
        "time,a\n0,1\n0.101,0\n0.199,1\n0.3,1\n",
        "node,status,a\nA,ok,1\nA,lost,0\nA,ok,1\nA,ok,1\n",
        "source,a\n0,1\n1,0\n0,1\n1,1\n",
        "t,bytes,a\n0,10,1\n1,11,0\n,,\n2,50,1\n3,900,1\n",
    ],
)
def test_a_clean_file_has_no_warning_and_the_origin_of_the_release(text):
    found = trace(text, columns="a")
    assert found == Trace([1, 0, 1, 1])
    origin = [("file", str(Path("log.csv").absolute())), ("columns", ["a"]), ("missing", "error")]
    assert list(found.origin.items()) == origin


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (EMPTY_ROWS, {"threshold": -85}, "line 3.*missing value"),
        ("rssi\n-70\n\n-71\n", RSSI, "line 3.*missing value"),
        ("rssi\n-70\n2147483647\n", RSSI, r"line 3.*missing value \(2147483647\)"),
        (LOST, {**RSSI, "sequence": "seq"}, 'line 4.*6 in all.*missing="off"'),
        (packets(1, 2.5), {**RSSI, "sequence": 1}, "line 3.*not a sequence number"),
        (packets(1, 10**12), {**RSSI, "sequence": 1}, "too large"),
        ('kbps\n"1,200"\n"2,500"\n800\n"3,100"\n', {"threshold": 1000}, "line 2.*ambiguous"),
        ("a;b\n1.200;5\n800;7\n", {"threshold": 1000}, "line 2.*ambiguous"),
        ("rate\n900 kbps\n2 Mbps\n", {"threshold": 1}, "line 3.*Mbps here and kbps"),
        ("time,a\n0,1\n1,0\n", SECONDS, "unit.*time_unit"),
        ("t,a\n10:00,1\n10:01,0\n", SECONDS, "minutes or in seconds"),
        ("t,a\n01/02/2024 10:00,1\n02/02/2024 10:00,0\n", SECONDS, "day or the month first"),
        ("t,a\nnoon,1\ndusk,0\n", SECONDS, "line 2.*not a time"),
        ("t_s,a\n0,1\n1,0\n2,0\n0,1\n1,1\n", SECONDS, "line 5.*goes back"),
        ("t_s,a\n0,1\n1e12,0\n", SECONDS, "too large"),
        ("t_s,n,a\n0,A,1\n5,B,1\n6,B,0\n", {**SECONDS, "link": "n"}, "line 3.*'B'.*before"),
        (LONG, {**RSSI, "link": "node", "links": "C"}, "unknown link 'C'.*A, B"),
        (LONG, {**RSSI, "link": "rssi"}, "two things"),
        ("n,rssi\nA,#REF!\nB,-70\nA,-70\nB,-70\n", {**RSSI, "link": 1}, "line 2.*not a number"),
        ("t,a\n9:00:00,x\n9:00:01,1\n9:00:02,0\n", SECONDS, "line 2.*not a number"),
        (LONG, {"time": "time"}, "needs slot_ms"),
        (LONG, {**SECONDS, "sequence": 2}, "not both"),
        (UNEVEN, {"slot_ms": 100}, "time="),
    ],
)
def test_what_cannot_be_read_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        trace(text, **options)


@pytest.mark.parametrize(
    ("piece", "packed"), [(b"0\n", False), (b"0\n", True), (b"\n\n", True), (b"00", True)]
)
def test_a_large_file_is_refused_in_little_memory(monkeypatch, piece, packed):
    monkeypatch.setattr(trace_files, "MAX_BYTES", 2**25 if piece == b"00" else 2**29)
    data = piece * 20_000_000
    Path("big").write_bytes(gzip.compress(data, 1) if packed else data)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large"):
            read_trace("big")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_phone_s_cell_is_no_link():
    text = "t_s,cell,a\n" + "".join(f"{row},{'BC'[row // 10]},1\n" for row in range(20))
    assert read(text, columns="a") == read(text, columns="a", **SECONDS) == "1" * 20


def test_a_damaged_gzip_file():
    Path("cut.gz").write_bytes(gzip.compress(LONG.encode())[:-9])
    with pytest.raises(InputError, match="damaged"):
        read_trace("cut.gz")


def test_what_the_release_stored_still_opens():
    assert pickle.loads(b"crelay_gym.scenarios.trace\nTrace\n.") is Trace
    Path("up").write_text("10\n30\n")
    before = Trace([0, 1, 0, 1])
    stored = {"file": "up", "slot_ms": 10.0, "missing": "error", "sha256": before.sha256}
    assert load_scenario("one-relay-b", traces=[stored]).traces == (before,)


def test_every_option_is_a_keyword():
    assert list(inspect.signature(read_trace).parameters) == ["file", *OPTIONS]


def test_flags_and_scenario_files_name_the_columns(cli):
    Path("log.csv").write_text(LONG.replace("2,B,-94", "2,B,-70").replace("1,A,-61", "1,A,-1"))
    Path("net.toml").write_text(
        'arrival_rates = [0.1, 0.1]\n[[traces]]\nfile = "log.csv"\nthreshold = -85\ntime = "time"\n'
        'time-unit = "s"\nslot_ms = 1000\nlink = "node"\nlinks = ["B", "A"]\nmissing = "off"\n'
        "missing_values = [-1]"
    )
    assert load_scenario("net.toml").on_probs == pytest.approx((1 / 3, 2 / 3))
    done = cli(
        "capacity --channel-trace log.csv --trace-threshold -85 --trace-time time --trace-link 2 "
        "--trace-time-unit s --trace-slot-ms 1000 --trace-links A --trace-missing off "
        "--trace-missing-values -1,0 --on-probs 0.5 --arrival-rates 0.1,0.1 --json"
    )
    assert done.json["scenario"]["on_probs"] == pytest.approx([2 / 3, 0.5])


def test_the_command_line_shows_a_warning_as_one_line(cli):
    warnings.simplefilter("default")
    Path("log.csv").write_text(LOST)
    done = cli(
        "capacity --channel-trace log.csv --trace-columns rssi --trace-threshold -85 "
        "--on-probs 0.5 --arrival-rates 0.1,0.1"
    )
    (line,) = done.err.splitlines()
    assert done.status == 0
    assert line.startswith("Warning: log.csv: column 1 ('seq')")


@pytest.mark.parametrize("name", ["net.yaml", "net.toml"])
def test_yaml_is_said_not_to_be_read(name):
    Path(name).write_text("on_probs: [0.4, 0.7]\narrival_rates: [0.3, 0.2]\n")
    with pytest.raises(InputError, match="YAML is not read"):
        load_scenario(name)
