"""Theorem 1: with queues held fixed, RQ-CSMA's holder has a product form in each channel state.

The *holder* is the node that has the channel. Node i holds it with a probability in proportion to
βw_i, where w_i is its weight from the queues, and nobody holds it in proportion to 1.
"""

import itertools

import numpy as np

from relay_gym.files import Document
from relay_gym.registry import make_policy
from relay_gym.relay.description import Scenario

QUEUES, RELAYED, BETA = (20, 5, 12), (8, 15), 0.1
VISITS = 150
"""The slots in each channel state. A holder lasts about ten, so the start is long forgotten."""


def holder_shares(seed: int, runs: int = 4000) -> list[Document]:
    """Return each holder's share in each channel state, by the theorem and by Monte Carlo.

    Each run's last holder is one independent sample, so the standard error is the binomial one.
    """
    nodes = len(QUEUES)
    policy = make_policy("rq-csma", Scenario([0.5] * nodes, [0] * nodes), {"beta": BETA})
    policy.seed(seed)
    states = list(itertools.product((0, 1), repeat=nodes))
    observations = [np.tile([*QUEUES, *RELAYED, *state], (runs, 1)) for state in states]
    for _ in range(VISITS):
        holders = [policy.predict(observation)[0] for observation in observations]
    rows = []
    for state, last_holders in zip(states, holders, strict=True):
        source_weight = QUEUES[0] if state[0] else max(QUEUES[0] - min(RELAYED), 0)
        relay_weights = np.maximum(QUEUES[1:], RELAYED) * state[1:]
        odds = np.append(BETA * np.array([source_weight, *relay_weights]), 1)
        channels = " ".join("ON" if on else "OFF" for on in state)
        for holder, share in enumerate(odds / odds.sum()):
            labels = {"channels": channels, "holder": holder if holder < nodes else "none"}
            shares = {"product_form": share, "measured": np.mean(last_holders == holder)}
            rows.append({**labels, **shares, "standard_error": np.sqrt(share * (1 - share) / runs)})
    return rows
