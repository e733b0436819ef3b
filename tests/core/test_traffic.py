import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import ENV, assert_agrees, assert_share, make

from relay_gym import InputError, Scenario, Trace, evaluate, rayleigh_on_prob


def sample(slots=2000, runs=60, **settings):
    """Channels and arrivals, each shaped (node, run, slot)."""
    envs = gym.make_vec(ENV, runs, observation="counts", max_episode_steps=-1, **settings)
    nodes = envs.scenarios[0].nodes
    seen = [envs.reset(seed=0)[0], *(envs.step(np.full(runs, nodes))[0] for _ in range(slots))]
    seen = np.transpose(seen)
    return seen[-nodes:], np.diff(seen[:nodes])


def assert_bursts(states, share, length):
    assert_agrees(states.mean(axis=1), share)
    # Each slot of a burst ends it with the chance 1 / length, whatever came before.
    assert_share(states[:, 1:][states[:, :-1] == 1] == 0, 1 / length)


def test_the_default_model_is_independent_across_slots_and_nodes():
    channels, arrivals = sample(on_probs=[0.4, 0.7], arrival_rates=[0.6, 0.05])
    assert_bursts(channels[0], 0.4, 1 / 0.6)
    assert_bursts(arrivals[0], 0.6, 1 / 0.4)
    assert_share(channels[0] & channels[1], 0.28)
    assert_share(arrivals[1], 0.05)
    for seen in (channels[0, :, :-1], channels[0, :, 1:]):
        assert_share(seen & arrivals[0], 0.24)


def test_gilbert_elliott_channels_and_bursts_of_arrivals():
    rates = {"on_probs": [0.3, 0.8], "arrival_rates": [0.2, 0.5], "on_burst_lengths": [4, 20]}
    channels, arrivals = sample(**rates, arrivals="bursts", arrival_burst_lengths=6)
    assert_bursts(channels[0], 0.3, 4)
    assert_bursts(channels[1], 0.8, 20)
    assert_bursts(arrivals[0], 0.2, 6)
    assert_bursts(arrivals[1], 0.5, 6)
    assert_share(sample(1, 5000, **rates)[0][1, :, 0], 0.8)  # it starts in its steady state


def test_poisson_arrivals():
    _, arrivals = sample(on_probs=[0.5, 0.5], arrival_rates=[0.3, 1], arrivals="poisson")
    for node, rate in enumerate((0.3, 1)):
        for count in range(5):
            assert_share(arrivals[node] == count, stats.poisson.pmf(count, rate))


def test_rayleigh_fading():
    gains = np.random.default_rng(0).normal(0, np.sqrt(0.5), (200_000, 2))
    snr_db = 10 + 10 * np.log10((gains**2).sum(axis=1))
    assert_share(snr_db >= 7, rayleigh_on_prob(10, 7))
    env = make(mean_snr_db=[5, 15], threshold_db=5, arrival_rates=[0.1, 0.1])
    assert env.unwrapped.scenario.on_probs == pytest.approx(np.exp([-1, -0.1]))


def test_a_trace_is_replayed_from_seeded_offsets_with_its_columns_in_step():
    states = np.random.default_rng(0).integers(0, 2, (50, 2))
    settings = {"traces": Trace(states), "on_probs": [0.25], "arrival_rates": [0] * 3}
    channels, _ = sample(119, **settings)
    rotations = [np.tile(np.roll(states, -row, 0), (3, 1))[:120].T.tolist() for row in range(50)]
    offsets = [rotations.index(channels[:2, run].tolist()) for run in range(60)]
    assert len(set(offsets)) > 20
    assert_share(channels[2], 0.25)
    assert np.array_equal(sample(119, **settings)[0], channels)


def test_a_trace_that_repeats_is_said_to():
    scenario = Scenario([0.5], [0.1, 0.1], traces=Trace([0, 1] * 500))
    assert evaluate("mws", scenario, slots=100, runs=10).notes == ()
    with pytest.warns(UserWarning, match="repeats 3.0 times"):
        assert "intervals" in evaluate("mws", scenario, slots=3000).notes[0]


@pytest.mark.filterwarnings("ignore:A trace of")
@pytest.mark.parametrize("name", ["mws", "rq-csma-bp", "priority-backoff", "generalist"])
def test_policies_carry_light_traffic_under_every_model(name):
    models = {"traces": Trace([0, 0, 1, 1, 1]), "on_burst_lengths": 5, "arrivals": "poisson"}
    result = evaluate(
        name, Scenario([0.6, 0.7], [0.2, 0.1, 0.1], **models), slots=5000, warmup=5000
    )
    assert_agrees(result.throughput, 0.4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"on_burst_lengths": 2}, r"on_burst_lengths\[1\] must be at least 9"),
        ({"on_burst_lengths": [9, 9, 9]}, "one for each"),
        ({"arrivals": "bursts"}, "arrival_burst_lengths"),
        ({"traces": Trace([[0, 1, 1]])}, "traces have 3"),
    ],
)
def test_impossible_models_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario([0.5, 0.9], [0.1, 0.1], **settings)
