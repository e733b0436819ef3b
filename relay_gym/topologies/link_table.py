"""A table with a row for each link, or for each measurement of one: CSV, TSV or 6TiSCH's k7.

The reader of traces finds a header by the numbers below it, and a table of links may have none.
Here the header is found by its names for the two ends.
"""

import collections
import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.links_and_flows import Node
from relay_gym.topologies.records import (
    PERCENT,
    Edge,
    Note,
    Repeats,
    Topology,
    Ways,
    attribute_name,
    attributes_of,
    node_id,
    number_in,
)

K7_START = re.compile(r"\s*\{.*\}[,;\s]*\n(?=.*\bsrc\b)(?=.*\bdst\b)", re.IGNORECASE)
MAX_ROWS = 1_000_000
_TITLE_LINES = 50
_SEPARATORS = "\t;,| "
_SENDERS = ("source", "src", "from", "tx", "sender", "transmitter")
_RECEIVERS = ("target", "dst", "dest", "destination", "to", "rx", "receiver")
_FIRST_ENDS, _SECOND_ENDS = ("u", "node1", "nodea", "id1"), ("v", "node2", "nodeb", "id2")
_AFFIXES = re.compile(r"^node(?=..)|(?<=.)(node|nodeid|id|name|mac|ip|addr|address)$")
_REFORMATTED = re.compile(r"\d+[.,]\d+|\d([.,]\d+)?[eE]\+0[0-5]")
_NO_VALUE = re.compile(r"#?n/a|nan|null|#[a-z/0]+[!?]", re.IGNORECASE)
_ADVICE = "Add a header that names the ends, such as source,target"


class _Layout(NamedTuple):
    separator: str
    first_line: int  # of the rows, counted from 0
    names: list[str]  # "" for a column without one
    ends: tuple[int, int]  # the places of their columns
    ways: Ways


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    if '"' in line or separator == " ":
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return list(map(str.strip, cells))


def _rows(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line that is neither blank nor a comment."""
    for number, line in enumerate(lines[first:], first + 1):
        if any(cells := _cells(line, separator)) and not line.lstrip().startswith("#"):
            if line.count('"') % 2 and f'{separator}"' in separator + line:
                raise InputError(f"line {number} opens a quotation that it does not close")
            yield number, cells


def _ends_in(header: list[str]) -> tuple[tuple[int, int], Ways] | None:
    """Return the places of the columns that name the two ends, and what a row stands for."""
    roles = [_AFFIXES.sub("", attribute_name(name).replace("_", "")) for name in header]
    for both, ways in (
        ((_SENDERS, _RECEIVERS), Ways.ONE),
        ((_FIRST_ENDS, _SECOND_ENDS), Ways.BOTH_UNLESS_LISTED),
    ):
        first, second = ([p for p, role in enumerate(roles) if role in known] for known in both)
        if first and second:
            if len(first + second) > 2:
                names = ", ".join(header[place] for place in sorted(first + second))
                raise InputError(f"it is ambiguous which of the columns {names} are the two ends")
            return (first[0], second[0]), ways
    return None


def _by_header(lines: list[str]) -> _Layout | None:
    """Return the layout of the first header whose separator also splits the row below it."""
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for separator in _SEPARATORS:
            header = _cells(line.lstrip("#% "), separator)
            if len(header) < 2 or (separator == " " and set(line) & set(_SEPARATORS[:-1])):
                continue
            _, below = next(
                _rows(lines[: number + _TITLE_LINES], number + 1, separator), (0, header)
            )
            # A title such as "Links from A to B" has the words of a header, but not its width.
            is_title = len(below) < 2 or (separator == " " and len(below) != len(header))
            if not is_title and (found := _ends_in(header)):
                return _Layout(separator, number + 1, header, *found)
    return None


def _is_like(first: list[str], rest: list[list[str]]) -> bool:
    """Return whether a first row shares a node with the rest, or has numbers where they do."""
    numbers, below = ([number_in(cell) is not None for cell in row] for row in (first, rest[-1]))
    shares_a_node = not {cell for row in rest for cell in row[:2]}.isdisjoint(first[:2])
    return shares_a_node or (any(numbers) and numbers == below)


def _without_header(lines: list[str], note: Note) -> _Layout:
    """Return the layout of a table whose first two columns are the ends."""
    for separator in _SEPARATORS:
        numbered = list(_rows(lines, 0, separator))
        if 2 * sum(sum(map(bool, row)) > 1 for _, row in numbered) > len(numbered):
            break
    else:
        raise InputError("it is not NetJSON, node-link JSON, GraphML, GML or a table of links")
    first_line = next(number for number, row in numbered if sum(map(bool, row)) > 1)
    rows = [row for number, row in numbered if number >= first_line]
    note.count("lines skipped as titles", len(numbered) - len(rows))
    filled = sorted({place for row in rows for place, cell in enumerate(row) if cell})
    if len(filled) > 3:
        raise InputError(
            f"it is ambiguous which of its {len(filled):,} columns are the ends. {_ADVICE}"
        )
    first, *rest = ([row[p] if p < len(row) else "" for p in filled] for row in rows)
    diagonal = (number_in(row[place]) for place, row in enumerate([first, *rest]))
    is_matrix = len(rows) == len(first) == 3 and all(value == 0 for value in diagonal)
    if is_matrix:
        raise InputError(f"it is ambiguous whether it lists links or is a matrix. {_ADVICE}")
    if separator == "," and all(" " in row[0] and row[1].isdigit() for row in [first, *rest]):
        raise InputError(f"it is ambiguous whether its commas are decimal ones. {_ADVICE}")
    if rest and not _is_like(first, rest):
        raise InputError(
            f"it is ambiguous whether line {first_line}, {checks.show(first)}, is a header or a "
            f"link. {_ADVICE}"
        )
    names = [f"column {filled.index(p) + 1}" if p in filled else "" for p in range(filled[-1] + 1)]
    ends = filled[0], filled[1]
    return _Layout(separator, first_line - 1, names, ends, Ways.BOTH_UNLESS_LISTED)


def _nodes(cells: set[str], note: Note) -> dict[str, Node | None]:
    """Return each cell's node. A spreadsheet's 1.0 or 1E+00 is 1, unless others are like 1.2."""
    numbers = {cell: number_in(cell) or 0 for cell in cells if _REFORMATTED.fullmatch(cell)}
    if any(number % 1 != 0 for number in numbers.values()):
        numbers = {}
    nodes = {c: None if _NO_VALUE.fullmatch(c) else node_id(numbers.get(c, c)) for c in cells}
    texts = sorted(node for node in nodes.values() if isinstance(node, str))
    if 0 < len(texts) < sum(isinstance(node, int) for node in nodes.values()):
        note.warn(f"most nodes are numbers, but not {checks.show(texts)}")
    return nodes


def _records(lines: list[str], layout: _Layout) -> Iterator[list[str]]:
    """Yield the rows below the header, each with a cell for every column."""
    width = len(layout.names)
    named = max(place for place, name in enumerate(layout.names, 1) if name)
    for number, cells in _rows(lines, layout.first_line, layout.separator):
        if any(cells[named:]):  # as where a decimal comma splits a number
            raise InputError(f"line {number} has a value too many, beyond the last named column")
        if cells != layout.names:  # files that were joined repeat their header
            yield cells + [""] * (width - len(cells))


def read_table(text: str, is_k7: bool, note: Note) -> Topology:
    """Return the topology of a table. `is_k7` says that it has no rows where nothing was heard."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"it is too large: the limit is {MAX_ROWS:,} lines")
    lines = text.split("\n")
    try:
        layout = _by_header(lines) or _without_header(lines, note)
        rows = list(_records(lines, layout))
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}") from None
    columns = [(p, name) for p, name in enumerate(layout.names) if name and p not in layout.ends]
    places, names = [place for place, _ in columns], [attribute_name(name) for _, name in columns]
    has_percent = any(map(PERCENT.search, names))
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise InputError(f"it is ambiguous which of {count} columns named {name} is meant")
    nodes = _nodes({row[place] for row in rows for place in layout.ends}, note)
    edges = []
    for row in rows:
        attributes = dict(zip(names, map(row.__getitem__, places), strict=True))
        attributes = attributes_of(attributes) if has_percent else attributes
        # Gephi's tables say so in each row.
        is_undirected = attributes.get("type", "").lower() == "undirected"
        source, target = nodes[row[layout.ends[0]]], nodes[row[layout.ends[1]]]
        edges.append(Edge(source, target, attributes, Ways.BOTH if is_undirected else layout.ways))
    comments = [line for line in lines[layout.first_line :] if line.lstrip().startswith("#")]
    like_rows = sum(len(_cells(line, layout.separator)) == len(layout.names) for line in comments)
    note.count("rows skipped as comments, for their #", like_rows)
    if is_k7:
        edges = [edge for edge in edges if None not in (edge.source, edge.target)]
        note.count("rows skipped as aggregates", len(rows) - len(edges), is_expected=True)
        return Topology("6TiSCH k7", edges, repeats=Repeats.HEARD_ONLY)
    if layout.ways is not Ways.ONE:
        note.tell("a row goes both ways, unless the way back is listed")
    elif all(edge.ways is Ways.ONE and "target_tq" not in edge.attributes for edge in edges):
        note.tell("a row goes one way; for both, name the ends node1 and node2")
    return Topology("a table", edges, repeats=Repeats.MEASUREMENTS)
