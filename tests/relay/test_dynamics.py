import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_model import Network
from support import make

from relay_gym.core.streams import new_streams, next_word, rekey, uniform

chances = st.sampled_from([0, 0.1, 0.5, 0.9, 1])


@st.composite
def episodes(draw):
    nodes = draw(st.sampled_from([2, 3, 4, 7, 65]))

    def each(values, size=nodes):
        return draw(st.lists(values, min_size=size, max_size=size))

    rates = {"on_probs": each(chances), "arrival_rates": each(chances)}
    first = {"queues": each(st.integers(0, 3)), "relayed": each(st.integers(0, 3), nodes - 1)}
    return rates, first, draw(st.integers(0, 2**32))


@given(episodes())
def test_the_kernel_matches_the_plain_model_slot_for_slot(episode):
    rates, first, seed = episode
    nodes = len(first["queues"])
    env = make(**rates, observation="counts", choose_relay=True)
    seen, info = env.reset(seed=seed, options=first)
    # An idle twin meets the same sample path, so its queues show the arrivals.
    twin = make(**rates, observation="counts")
    before, _ = twin.reset(seed=seed)
    model = Network(**first)
    packets = model.backlog
    for action in np.random.default_rng(seed).integers(2 * nodes, size=80):
        delivered = model.send(action, seen[-nodes:])
        after = twin.step(nodes)[0]
        arrivals, before = (after - before)[:nodes], after
        model.join(arrivals)
        seen, reward, _, _, info = env.step(action)
        assert seen.tolist() == [*model.queues, *model.relayed[1:], *after[-nodes:]]
        assert info == {"backlog": model.backlog, "delivered": delivered, "arrived": sum(arrivals)}
        assert reward == delivered - sum(arrivals)
        packets += info["arrived"] - info["delivered"]
        assert packets == seen[:-nodes].sum()


@pytest.mark.parametrize(
    ("queues", "relayed", "channels", "action", "after", "mask"),
    [
        ([2, 0, 0], [1, 1], [1, 0, 0], 0, [1, 0, 0, 1, 1], [1, 0, 0, 0]),  # delivers
        ([2, 0, 0], [1, 1], [0, 0, 0], 0, [1, 0, 0, 2, 1], [1, 0, 0, 1]),  # a tie: relay 1
        ([2, 0, 0], [1, 0], [0, 0, 1], 0, [1, 0, 0, 1, 1], [1, 0, 0, 1]),  # the shortest
        ([0, 0, 0], [0, 0], [0, 1, 1], 0, [0, 0, 0, 0, 0], [0, 0, 0, 1]),  # none is made up
        ([0, 2, 0], [2, 0], [0, 1, 0], 1, [0, 1, 0, 2, 0], [0, 1, 0, 0]),  # a tie: its own
        ([0, 1, 0], [2, 0], [0, 1, 0], 1, [0, 1, 0, 1, 0], [0, 1, 0, 0]),
        ([1, 1, 0], [2, 0], [1, 0, 0], 1, [1, 1, 0, 2, 0], [1, 0, 0, 0]),  # an OFF relay
    ],
)
def test_hand_worked_slots(queues, relayed, channels, action, after, mask):
    env = make(on_probs=[0.5] * 3, arrival_rates=[0] * 3, observation="counts")
    env.reset(options={"queues": queues, "relayed": relayed, "channels": channels})
    assert env.unwrapped.action_masks().tolist() == mask
    assert env.step(action)[0][:5].tolist() == after


def test_the_generator_is_numpys_sfc64():
    key = np.random.SeedSequence(7).generate_state(3, np.uint64)
    streams = new_streams(2)
    rekey(streams, np.array([1]), key[None])
    theirs = np.random.SFC64(7)
    word, fraction = numba.njit(next_word), numba.njit(uniform)
    assert [word(streams, 1) for _ in range(100)] == theirs.random_raw(100).tolist()
    assert fraction(streams, 1) == np.random.Generator(theirs).random()
