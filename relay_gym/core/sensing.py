"""What a scheduler knows of the channels when it does not see them: reports, and beliefs.

A channel is taken for a two-state chain with the ON share ρ and the memory m, which is
P(ON→ON) − P(OFF→ON). In a slot the chance b that it is ON becomes ρ + (b − ρ)m, and a report
changes it by Bayes' rule. Its belief is that chance times what it carries when ON.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, Words, inlined, kernel
from relay_gym.core.network import Network
from relay_gym.core.streams import new_streams, next_word, uniform
from relay_gym.core.traffic import AFTER_NONE, AFTER_SOME, AT_START

NEVER = 10_000
"""The age of a channel that has not been reported, and the greatest age that is told."""
NO_REPORT = -1
REPORT, AGE = 0, 1
SHARE, MEMORY, LASTING, SIZE = range(4)


class ChannelKnowledge(NamedTuple):
    beliefs: Floats  # (channel, run)
    seen: Ints  # (2, channel, run): the last report, and its age in slots
    chances: Floats  # (channel, run): of ON, in the latest slot that could have been reported
    tried: Flags  # (channel, run): with ACKs, whether a packet was tried on it in this slot
    post: Ints  # (delay + 1, channel, run): a ring of the reports on their way
    clock: Ints  # (run,)
    laws: Floats  # (4, channel, run): ρ, m, m ** lag, and the mean capacity when ON
    random: Words  # a stream of its own, so that sensing changes no sample path
    error: float
    by_ack: bool


def lag_of(network: Network) -> int:
    """The age of a report when it arrives."""
    return network.sensing_delay + (network.sensing == "ack")


def laws_of(network: Network) -> Floats:
    """A measured channel gets the chain that is fitted to its trace."""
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
    """None where the scheduler sees this slot's channels."""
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
def given_report(chance: float, on: bool, error: float) -> float:
    """Bayes' rule. A report that could not happen is taken at its word."""
    if_on = 1 - error if on else error
    total = chance * if_on + (1 - chance) * (1 - if_on)
    return chance * if_on / total if total > 0 else if_on


@kernel
def _sense(knowledge: ChannelKnowledge, channels: Ints, run: int) -> None:
    """Send off reports on these channels, and take in those that arrive now."""
    laws, places = knowledge.laws, len(knowledge.post)
    sent = knowledge.clock[run]
    due = knowledge.clock[run] = sent + 1 if sent + 1 < places else 0
    for channel in range(len(channels)):
        report, share = channels[channel, run], laws[SHARE, channel, run]
        if knowledge.error and uniform(knowledge.random, run) < knowledge.error:
            report = 0 if report else round(laws[SIZE, channel, run])
        told = knowledge.tried[channel, run] or not knowledge.by_ack
        knowledge.post[sent, channel, run] = report if told else NO_REPORT
        knowledge.tried[channel, run] = False
        chance = share + (knowledge.chances[channel, run] - share) * laws[MEMORY, channel, run]
        report, age = (
            knowledge.post[due, channel, run],
            min(knowledge.seen[AGE, channel, run] + 1, NEVER),
        )
        if report != NO_REPORT:
            chance, age = (
                given_report(chance, report > 0, knowledge.error),
                places - 1 + knowledge.by_ack,
            )
            knowledge.seen[REPORT, channel, run] = report
        knowledge.chances[channel, run], knowledge.seen[AGE, channel, run] = chance, age
        now = share + (chance - share) * laws[LASTING, channel, run]
        # Rounded as in a "log" observation, so that a rule breaks ties alike from either.
        belief = min(max(now, 0.0), 1.0) * laws[SIZE, channel, run]
        knowledge.beliefs[channel, run] = np.float32(belief)


@kernel
def begin(knowledge: ChannelKnowledge | None, channels: Ints, random: Words, run: int) -> None:
    """Start an episode in which nothing has been seen yet. `random` is the network's own."""
    if knowledge is not None:
        for word in range(4):
            knowledge.random[word, run] = ~random[word, run]
        for _ in range(12):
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
def note_try(knowledge: ChannelKnowledge | None, channel: Any, run: int, tried: bool) -> None:
    if knowledge is not None:
        knowledge.tried[channel, run] = tried


@inlined
def sense(knowledge: ChannelKnowledge | None, channels: Ints, are_used: bool) -> None:
    """Called with the channels that a slot used, and again with the next slot's. ACKs tell of the
    first, and other reports of the second."""
    if knowledge is not None:
        for run in range(channels.shape[1] if knowledge.by_ack == are_used else 0):
            _sense(knowledge, channels, run)
