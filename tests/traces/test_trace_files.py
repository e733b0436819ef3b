from pathlib import Path

import numpy as np
import pytest

from relay_gym import InputError, read_trace
from relay_gym.traces import tables, trace, trace_files

CLEAN = "source,relay\n1,0\n0,0\n1,1\n0,1\n"
LEVELS = "time,a,b\n0.5,-80.5,-90.75\n1,-95,-91\n1.5,-90.5,-70.25\n2,-99.5,-60\n"
STATES = [[1, 0], [0, 0], [1, 1], [0, 1]]

FORMS = {
    "clean": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"Mesure à Genève\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "padding": lambda text: text.replace(",", " , ").encode(),
    "quotes": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
    "title": lambda text: f"Roof test 3, May 2024\n\n{text}".encode(),
    "padded title": lambda text: f"Roof test,,\n,,\n{text}".encode(),
    "sep line": lambda text: f"sep=,\n{text}".encode(),
    "comments": lambda text: f"# 2 nodes\n{text}# end\n".encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n") + ",\n").encode(),
    "trailing separators": lambda text: text.replace("\n", ",\n").encode(),
    "upper case": lambda text: text.upper().encode(),
}


def read(content, **options):
    Path("trace.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace("trace.csv", **options).states.tolist()


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form):
    assert read(FORMS[form](CLEAN)) == STATES
    assert read(FORMS[form](LEVELS), columns=["a", "b"], threshold=-90.5) == STATES


@pytest.mark.parametrize(("on", "off"), [("ON", "off"), ("True", "FALSE"), ("1.0", "0.0")])
@pytest.mark.parametrize("header", ["", "a,b\n", "A title\n"])
def test_words_for_on_and_off(on, off, header):
    assert read(header + f"{on},{off}\n{off},{off}\n{on},{on}\n{off},{on}\n") == STATES


def test_choosing_columns():
    assert read(CLEAN, columns=["relay", 1]) == [row[::-1] for row in STATES]
    assert read(",0,1\n0,1,0\n1,0,0\n2,1,1\n3,0,1\n", columns=["0", "1"]) == STATES
    assert read("0,1,2\n1,0,0\n0,0,1\n") == [[1, 0, 0], [0, 0, 1]]
    assert read("rssi\n-80,5\n-95\n-90,5\n", threshold=-90) == [[1], [0], [0]]
    assert read("n,rssi\n0,\n1,-80\n2,NaN\n", columns="rssi", threshold=-90, missing="off") == [
        [0],
        [1],
        [0],
    ]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,0\n\n1,\n0,1\n", {}, r"line 4, column 2 \('b'\): a missing value"),
        ("1,\n1,0\n0,1\n", {}, "line 1, column 2: a missing value"),
        ("a,b\n1,0\n1\n0,1\n1,1\n", {}, "line 3 has a missing value"),
        ("a,b\n1,0\n1,0,1\n0,1\n1,1\n", {}, "line 3 has a value too many"),
        ("a,b\n#DIV/0!,1\n1,0\n0,1\n", {}, "line 2.*not a number"),
        ("0,x\n1,0\n0,1\n", {}, "line 1, column 2"),
        ("seq,a\n0,1\n1,0\n2,1\n", {}, r"column 1 \('seq'\) looks like an index"),
        ("1,-80\n2,-95\n3,-70\n", {"threshold": -90}, "column 1 looks like an index"),
        (LEVELS, {"threshold": -90}, r"column 1 \('time'\) looks like an index or a time"),
        ("at,a\n10:00,1\n10:01,0\n", {}, "column 1.*time"),
        (LEVELS, {"columns": "a"}, "line 2.*-80.5 is not 0 or 1.*threshold"),
        (LEVELS + "Total,-365,-312\n", {"columns": "a", "threshold": 0}, "line 6 is a summary"),
        (CLEAN, {"threshold": -90}, "takes no threshold"),
        (CLEAN, {"columns": "rely"}, "Did you mean 'relay'"),
        (CLEAN, {"columns": 3}, "from 1 to 2"),
        ("-80,5\n-95,5\n", {"threshold": -90}, "two values, or one with a decimal comma"),
        ("".join(f"{7 * n}\n" for n in range(99)), {}, "Mahimahi"),
        ("5\n9\n7\n", {"slot_ms": 1}, "line 3.*must not fall"),
        ("5\n9\n99999999999\n", {"slot_ms": 1}, "too large"),
        ("\n\n", {}, "no values"),
        (b"PK\x03\x04", {}, "workbook"),
    ],
)
def test_faults_name_their_line_or_column(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_mahimahi():
    times = "0\n3\n3\n25\n48\n49\n50\n"
    assert read(times, slot_ms=10) == [[1], [0], [1], [0], [1]]
    assert read(times, slot_ms=10, threshold=2) == [[1], [0], [0], [0], [1]]
    assert np.flatnonzero(read("1\n3\n", slot_ms=0.1)).tolist() == [0, 10]
    assert np.flatnonzero(read("3\n4\n", slot_ms=0.1)).tolist() == [0, 30]


def test_a_long_file_is_read_whole_and_its_lines_are_counted():
    states = np.random.default_rng(0).integers(0, 2, (3 * tables.CHUNK_ROWS + 5, 2)).tolist()
    text = "".join(f"{a},{b}\n" for a, b in states)
    assert read(text) == states
    with pytest.raises(InputError, match=f"line {len(states) + 1},"):
        read(text + "1,2\n")


@pytest.mark.parametrize(("module", "limit"), [(trace, "MAX_ROWS"), (trace_files, "MAX_BYTES")])
def test_limits_on_size(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InputError, match="too large"):
        read(CLEAN)
