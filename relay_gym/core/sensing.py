"""What a scheduler knows of the channels when it does not see them: reports, and beliefs.

A channel is taken for a two-state chain with the ON share ρ and the memory m, which is
P(ON→ON) − P(OFF→ON). In a slot the chance b that it is ON becomes ρ + (b − ρ)m, and a report
changes it by Bayes' rule. Its belief is that chance times what it carries when ON.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, Words, inlined, kernel
from relay_gym.core.network import Network
from relay_gym.core.streams import STATE_WORDS, WARM_UP_DRAWS, new_streams, next_word, uniform
from relay_gym.core.traffic import AFTER_NONE, AFTER_SOME, AT_START

NEVER = 10_000
"""The age of a channel that has not been reported, and the greatest age that is told."""
NO_REPORT = -1
# The rows of `ChannelKnowledge.seen`.
REPORT, AGE = 0, 1
# The rows of `ChannelKnowledge.laws`.
SHARE = 0  # ρ
MEMORY = 1  # m
LASTING = 2  # m ** lag, the part of a report's news that still holds when it arrives
SIZE = 3  # the mean capacity when ON


class ChannelKnowledge(NamedTuple):
    """What the schedulers of a batch have been told of the channels, and what they believe."""

    beliefs: Floats  # (channel, run): the packets that it is expected to carry now
    seen: Ints  # (2, channel, run): the last report, and its age in slots
    chances: Floats  # (channel, run): of ON, in the latest slot that could have been reported
    tried: Flags  # (channel, run): with ACKs, whether a packet was tried on it in this slot
    post: Ints  # (delay + 1, channel, run): a ring of the reports on their way
    clock: Ints  # (run,): the place in that ring for the next reports
    laws: Floats  # (4, channel, run): each channel's chain
    random: Words  # a stream of its own, so that sensing changes no sample path
    error: float  # the chance that a report is wrong
    by_ack: bool  # whether only the channels that were tried are reported


def lag_of(network: Network) -> int:
    """Return the age of a report when it arrives, in slots."""
    return network.sensing_delay + (network.sensing == "ack")


def laws_of(network: Network) -> Floats:
    """Return the rows `SHARE` to `SIZE` for each channel, fitted to its trace if it has one."""
    table = network.chances()[0]
    shares, memories = table[AT_START], table[AFTER_SOME] - table[AFTER_NONE]
    for replay in network.replays:
        for column, channel in replay.driven():
            on = replay.trace.states[:, column]
            share, both = shares[channel], np.mean(on & np.roll(on, 1))
            memories[channel] = (both - share**2) / (share - share**2) if 0 < share < 1 else 0
    sizes = np.divide(network.mean_capacities(), shares, out=np.ones_like(shares), where=shares > 0)
    return np.array([shares, memories, memories ** lag_of(network), sizes])


def new_knowledge(scenarios: Sequence[Network]) -> ChannelKnowledge | None:
    """Return the knowledge of a run for each scenario, or None if they see all their channels."""
    network, runs = scenarios[0], len(scenarios)
    if network.sees_all:
        return None
    distinct = {id(each): each for each in scenarios}
    laws = {key: laws_of(each) for key, each in distinct.items()}
    table = np.stack([laws[id(each)] for each in scenarios], axis=-1)
    shape = table.shape[1:]
    return ChannelKnowledge(
        beliefs=np.zeros(shape),
        seen=np.zeros((2, *shape), np.int64),
        chances=np.zeros(shape),
        tried=np.zeros(shape, bool),
        post=np.zeros((network.sensing_delay + 1, *shape), np.int64),
        clock=np.zeros(runs, np.int64),
        laws=np.ascontiguousarray(table),
        random=new_streams(runs),
        error=network.sensing_error,
        by_ack=network.sensing == "ack",
    )


@inlined
def posterior_on(chance: float, on: bool, error: float) -> float:
    """Return the chance of ON after a report, by Bayes' rule. An impossible report is believed."""
    if_on = 1 - error if on else error
    total = chance * if_on + (1 - chance) * (1 - if_on)
    return chance * if_on / total if total > 0 else if_on


@kernel
def _sense(knowledge: ChannelKnowledge, channels: Ints, run: int) -> None:
    """Send off reports on these channels, and take in those that arrive now."""
    laws, seen, places = knowledge.laws, knowledge.seen, len(knowledge.post)
    sent = knowledge.clock[run]
    due = knowledge.clock[run] = sent + 1 if sent + 1 < places else 0
    for channel in range(len(channels)):
        report, share = channels[channel, run], laws[SHARE, channel, run]
        if knowledge.error and uniform(knowledge.random, run) < knowledge.error:
            report = 0 if report else round(laws[SIZE, channel, run])
        is_reported = knowledge.tried[channel, run] or not knowledge.by_ack
        knowledge.post[sent, channel, run] = report if is_reported else NO_REPORT
        knowledge.tried[channel, run] = False

        chance = share + (knowledge.chances[channel, run] - share) * laws[MEMORY, channel, run]
        arriving, age = knowledge.post[due, channel, run], min(seen[AGE, channel, run] + 1, NEVER)
        if arriving != NO_REPORT:
            chance = posterior_on(chance, arriving > 0, knowledge.error)
            seen[REPORT, channel, run], age = arriving, places - 1 + knowledge.by_ack
        knowledge.chances[channel, run], seen[AGE, channel, run] = chance, age

        now = share + (chance - share) * laws[LASTING, channel, run]
        # Rounded as in a "log" observation, so that a rule breaks ties alike from either.
        belief = min(max(now, 0.0), 1.0) * laws[SIZE, channel, run]
        knowledge.beliefs[channel, run] = np.float32(belief)


@kernel
def begin(knowledge: ChannelKnowledge | None, channels: Ints, random: Words, run: int) -> None:
    """Reset a run's `knowledge` for a new episode, and seed it from the network's `random`."""
    if knowledge is not None:
        for word in range(STATE_WORDS):
            knowledge.random[word, run] = ~random[word, run]
        for _ in range(WARM_UP_DRAWS):
            next_word(knowledge.random, run)
        knowledge.clock[run] = 0
        for channel in range(len(channels)):
            knowledge.chances[channel, run] = knowledge.laws[SHARE, channel, run]
            knowledge.seen[REPORT, channel, run], knowledge.seen[AGE, channel, run] = 0, NEVER
            knowledge.tried[channel, run] = False
            for place in range(len(knowledge.post)):
                knowledge.post[place, channel, run] = NO_REPORT
        _sense(knowledge, channels, run)


@inlined
def note_try(
    knowledge: ChannelKnowledge | None, channel: int | np.integer, run: int, tried: bool
) -> None:
    """Record whether a packet was tried on this channel, so that an ACK reports on it."""
    if knowledge is not None:
        knowledge.tried[channel, run] = tried


@inlined
def sense(knowledge: ChannelKnowledge | None, channels: Ints, are_used: bool) -> None:
    """Update every run's `knowledge` from these channels, if its reports are about them.

    Call it with the channels that a slot used (`are_used`), and again with the next slot's. ACKs
    tell of the first, and other reports of the second.
    """
    if knowledge is None:  # a test of its own, which Numba settles as it compiles
        return
    if knowledge.by_ack == are_used:
        for run in range(channels.shape[1]):
            _sense(knowledge, channels, run)
