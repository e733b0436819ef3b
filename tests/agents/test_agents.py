import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import NAMED, SIGMAS, standard_error, write_agent

from relay_gym import InputError, Scenario, baselines, evaluate, theory
from relay_gym.agents import saved
from relay_gym.agents.shipped import FOLDER
from relay_gym.agents.training.evolution import random_network

STEADY = {"slots": 100_000, "warmup": 20_000, "runs": 16, "seed": 2026}


def ratio_at_most(ours, theirs, bound):
    """Paired by sample path. It fails only on evidence that the ratio is above the bound."""
    excess = np.subtract(ours.mean_backlog.per_run, np.multiply(bound, theirs.mean_backlog.per_run))
    return excess.mean() <= SIGMAS * standard_error(excess)


@pytest.mark.parametrize("scenario", NAMED)
@pytest.mark.slow
def test_shipped_agents_are_near_the_optimum(scenario):
    names = ("ppo", "learned-backoff", "optimal", "mws")
    ppo, nodes, best, mws = (evaluate(name, scenario, **STEADY) for name in names)
    assert ratio_at_most(ppo, best, 1.03) and ppo.guard_share.mean < 0.01
    assert ratio_at_most(nodes, best, 1.25) and nodes.mean_backlog.mean < mws.mean_backlog.mean
    assert (nodes.access, nodes.guard_share) == ("distributed", None)


def test_shipped_agents_are_small():
    sizes = [sum(file.stat().st_size for file in folder.iterdir()) for folder in FOLDER.iterdir()]
    assert len(sizes) == 34 and max(sizes) < 200_000


@pytest.mark.parametrize("relays", [1, 2, 3, 5, 9, 16])
def test_the_generalist_is_no_worse_than_mws(relays):
    generator = np.random.default_rng(relays)
    for _ in range(3):
        network = random_network(generator, relays)
        ours, mws = (evaluate(name, network, slots=20_000) for name in ("generalist", "mws"))
        assert ratio_at_most(ours, mws, 1) and ours.stability != "unstable"


def test_relabelling_the_relays_relabels_the_generalists_actions():
    generator = np.random.default_rng(0)
    network, order = random_network(generator, 5), np.array([0, 3, 5, 1, 2, 4])
    other = Scenario(np.take(network.on_probs, order), np.take(network.arrival_rates, order))
    queues, relayed = generator.integers(0, 6, (2, 2000, 6))
    channels = generator.random((2000, 6)) < 0.3

    def actions(scenario, nodes):
        seen = np.hstack([queues[:, nodes], relayed[:, nodes[1:]], channels[:, nodes]])
        return baselines.make("generalist", scenario).predict(seen)[0]

    relabelled = np.array([*order, *(6 + order)])[actions(other, order)]
    assert np.array_equal(relabelled, actions(network, np.arange(6)))
    assert len(set(relabelled)) > 7


def test_the_guard_makes_an_idle_policy_stable_and_says_its_share():
    network = theory.scale_to_load("one-relay-a", 0.8)
    lazy = write_agent("lazy", biases=(0, 0, 1), masked=False)
    assert evaluate(lazy, network, slots=20_000, guard=False).stability == "unstable"
    guarded = evaluate(lazy, network, slots=50_000, warmup=2000)
    assert guarded.stability == "stable" and 300 < guarded.mean_backlog.mean < 320
    assert guarded.guard_share.mean >= guarded.throughput.mean
    idle = evaluate(lambda _: 2, network, slots=300, runs=2, guard=0)
    assert idle.mean_backlog == evaluate("mws", network, slots=300, runs=2).mean_backlog


def test_format_version_1_opens():
    policy = baselines.make(write_agent("agent"), "one-relay-a")
    seen = np.array([[1, 1, 0, 0, 1], [0, 1, 0, 1, 1], [0, 1, 0, 1, 0]])
    assert policy.predict(seen)[0].tolist() == [0, 1, 2]


def test_an_agent_with_the_stray_array_of_an_old_numpy_opens_as_the_same_agent():
    clean, stray = Path(write_agent("clean")), Path(write_agent("stray"))
    with zipfile.ZipFile(stray / "weights.npz", "a") as archive:
        np.save("keyword.npy", False)
        archive.write("keyword.npy", "allow_pickle.npy")
    assert saved.fingerprint(stray) == saved.fingerprint(clean)
    saved.read(stray).write(clean)
    assert sorted(np.load(clean / "weights.npz")) == ["biases0", "weights0"]


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: write_agent("agent", format_version=2), "newer"),
        (lambda: write_agent("agent", relays=3), "do not fit"),
        (lambda: write_agent("agent", biases=(np.nan, 0, 0)), "finite"),
        (lambda: Path("agent/agent.json").write_text("{"), "damaged"),
        (lambda: Path("agent/weights.npz").write_bytes(b"PK"), "damaged"),
        (lambda: Path("agent/weights.npz").unlink(), "missing"),
        (lambda: np.savez("agent/weights.npz", weights0=np.array([Trap()])), "damaged"),
        (lambda: Path("agent/agent.json").rename("agent/model.zip"), "pickles"),
    ],
)
def test_a_damaged_or_newer_agent_gets_a_clear_error(damage, message):
    write_agent("agent")
    damage()
    with pytest.raises(InputError, match=message):
        evaluate("agent", "one-relay-a")
    assert not Path("unpickled").exists()


def test_an_agent_for_another_size_is_refused():
    with pytest.raises(InputError, match="trained for 1 relays, but this network has 3"):
        evaluate(write_agent("agent"), "three-relay")
    with pytest.raises(InputError, match="1 to 16 relays"):
        evaluate("generalist", Scenario([0.5] * 18, [0.01] * 18))
