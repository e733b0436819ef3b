"""What a trace's channels are called: after a long table's links, or a wide table's headings."""

import re
from collections.abc import Iterator, Sequence

LINK_JOINT = "/"
ARROW = re.compile(r"[-=]>|<[-=]|[→←↔⇒]|\w ?> ?\w")
_SENDER = re.compile(r"(src|source|sender|transmitter|from|tx)(?![a-z])", re.IGNORECASE)
_RECEIVER = re.compile(r"(dst|dest|destination|target|receiver|to|rx)(?![a-z])", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:node|relay|link)?[ _-]?(\d{1,4})", re.IGNORECASE)
_ROLES = {"source": "0", "relay": "1"}


def sender_first(links: Sequence[str], headings: Sequence[str]) -> list[str]:
    """Return links as "sender/receiver", where their columns' headings say which is which."""
    parted = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading) for heading in headings]
    senders = [place for place, heading in enumerate(parted) if _SENDER.match(heading)]
    receivers = [place for place, heading in enumerate(parted) if _RECEIVER.match(heading)]
    cells = [link.split(LINK_JOINT) for link in links]
    if len(senders) != 1 or len(receivers) != 1:
        return list(links)
    return [
        row[senders[0]] + LINK_JOINT + row[receivers[0]] if len(row) == len(headings) else link
        for link, row in zip(links, cells, strict=True)
    ]


def misnumbering_warnings(names: Sequence[str], option: str) -> Iterator[str]:
    """Yield a warning if channels called 0, 1, ... or source and relay come in another order.

    A relay network takes channels by position, as a log's numbers need not be its nodes'.
    """
    found = [_NUMBERED.fullmatch(_ROLES.get(name.lower(), name)) for name in names]
    numbers = [int(match[1]) for match in found if match]
    if numbers != sorted(numbers) == list(range(len(names))):
        yield (
            f"its channels come in the order {', '.join(names)}, so {names[0]!r} is channel 0. "
            f"To choose the order, or to keep this one, give {option}"
        )
