"""Theorem 1: with queues held fixed, RQ-CSMA's holder has a product form in each channel state.

Node i holds with a probability in proportion to βw_i, and nobody in proportion to 1.
"""

import itertools
from typing import Any

import numpy as np

from relay_gym.registry import make_policy
from relay_gym.relay.description import Scenario

QUEUES, RELAYED, BETA = (20, 5, 12), (8, 15), 0.1
VISITS = 150
"""To each channel state. A holder lasts about ten, so the start is long forgotten."""


def holder_shares(seed: int, runs: int = 4000) -> list[dict[str, Any]]:
    """A row for each channel state and holder. Each run gives one independent sample."""
    nodes = len(QUEUES)
    policy = make_policy("rq-csma", Scenario([0.5] * nodes, [0] * nodes), {"beta": BETA})
    policy.seed(seed)
    states = list(itertools.product((0, 1), repeat=nodes))
    observations = [np.tile([*QUEUES, *RELAYED, *state], (runs, 1)) for state in states]
    for _ in range(VISITS):
        holders = [policy.predict(observation)[0] for observation in observations]
    rows = []
    for state, found in zip(states, holders, strict=True):
        source = QUEUES[0] if state[0] else max(QUEUES[0] - min(RELAYED), 0)
        relays = np.maximum(QUEUES[1:], RELAYED) * state[1:]
        odds = np.append(BETA * np.array([source, *relays]), 1)
        for holder, share in enumerate(odds / odds.sum()):
            rows.append(
                {
                    "channels": " ".join("ON" if on else "OFF" for on in state),
                    "holder": holder if holder < nodes else "none",
                    "product_form": share,
                    "measured": np.mean(found == holder),
                    "standard_error": np.sqrt(share * (1 - share) / runs),
                }
            )
    return rows
