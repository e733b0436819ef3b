"""Parsing users' JSON, and the lists of nodes and edges that its formats have in common."""

import json
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh.links_and_flows import Node
from relay_gym.topologies.records import Edge, Ways, attributes_of, node_id

END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"))


def _without_repeats(pairs: list[tuple[str, object]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{key} is given twice")
        table[key] = value
    return table


def parse_json(text: str) -> Any:
    """Return what the text holds, or raise a `ValueError`, also if an object repeats a key."""
    return json.loads(text, object_pairs_hook=_without_repeats)


def records_in(document: Document, key: str) -> list[Document]:
    """Return the attributes of each object in a list, with its `properties` among them."""
    entries = document.get(key)
    records = []
    for index, entry in enumerate(checks.listed(key, entries or [], "objects")):
        if not isinstance(entry, dict):
            raise InputError(f"{key}[{index}] must be an object, got {checks.show(entry)}")
        record = attributes_of(entry)
        if isinstance(record.get("properties"), dict):
            record = attributes_of(record.pop("properties")) | record
        records.append(record)
    return records


def nodes_by(key: str, records: list[Document]) -> dict[Node, Document]:
    """Return the nodes' records by the id under this key. One without an id is of no use."""
    return {node: record for record in records if (node := node_id(record.get(key))) is not None}


def edges_from(records: list[Document], ways: Ways) -> list[Edge]:
    """Return an edge for each record, whose ends it takes out of the record."""
    keys = next((k for k in END_KEYS if any(k[0] in record for record in records)), END_KEYS[0])
    edges = []
    for record in records:
        ends = (record.pop(key, None) for key in keys)
        # D3 puts the nodes themselves in the place of their ids.
        source, target = (node_id(end.get("id") if isinstance(end, dict) else end) for end in ends)
        edges.append(Edge(source, target, record, ways))
    return edges
