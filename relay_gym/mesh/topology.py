"""From the nodes and conflicts as a user names them, to the indices that arrays use."""

import collections
from collections.abc import Sequence

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.graph import INTERFERENCE, Pairs
from relay_gym.mesh.links_and_flows import Flow, Link, Node, node_label

MAX_NODES = 1000


def default_labels(links: Sequence[Link]) -> tuple[Node, ...]:
    """Return the nodes in order: 0 to the greatest if all are numbers, or else as first named."""
    labels = tuple(dict.fromkeys(end for link in links for end in link.ends))
    numbers = [label for label in labels if isinstance(label, int)]
    is_numbered = len(numbers) == len(labels) and max(numbers) < MAX_NODES
    return tuple(range(max(numbers) + 1)) if is_numbered else labels


def end_indices(name: str, parts: Sequence[Link | Flow], labels: Sequence[Node]) -> list[list[int]]:
    """Return the two ends of each link or flow as indices into `labels`, or refuse unknown ones."""
    indices = {label: index for index, label in enumerate(labels)}
    for index, part in enumerate(parts):
        for end in part.ends:
            if end not in indices:
                known = checks.show(list(labels))
                raise InputError(f"{name}[{index}] has the unknown node {end!r}. Known: {known}")
    return [[indices[end] for end in part.ends] for part in parts]


def check_distinct(links: Sequence[Link]) -> None:
    """Refuse two links with the same sender and receiver."""
    for (sender, receiver), count in collections.Counter(link.ends for link in links).items():
        if count > 1:
            raise InputError(f"links has the link from {sender!r} to {receiver!r} twice")


def check_node_names(name: str, value: object) -> tuple[Node, ...] | None:
    """Return the setting `node_names` as a tuple of distinct labels, or None if it is None."""
    if value is None:
        return None
    names = tuple(node_label(f"each of {name}", n) for n in checks.listed(name, value, "nodes"))
    if len(set(names)) < len(names):
        raise InputError(f"{name} has {next(n for n in names if names.count(n) > 1)!r} twice")
    return names


def check_interference(name: str, value: object, links: Sequence[Link]) -> str | Pairs:
    """Return the setting `interference` as a model's name, or as sorted pairs of link indices."""
    if not checks.is_list(value):
        return checks.choice(name, value, INTERFERENCE)
    indices: dict[tuple[Node, ...], int] = {link.ends: index for index, link in enumerate(links)}

    def index_of(link: object) -> int:
        if not checks.is_list(link):
            return checks.whole(f"a link in {name}", link, 0, len(links) - 1)
        ends = tuple(node_label(f"a node in {name}", end) for end in checks.listed(name, link))
        if ends not in indices:
            raise InputError(f"{name} has the unknown link {list(ends)}")
        return indices[ends]

    pairs = set()
    for entry in checks.listed(name, value):
        pair = list(map(index_of, checks.listed(f"each entry of {name}", entry, "two links")))
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"each entry of {name} must be two different links, got {pair}")
        pairs.add((min(pair), max(pair)))
    return tuple(sorted(pairs))
