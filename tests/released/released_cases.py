"""What is asked of a release, through its public names alone. `record.py` stores the answers."""

import hashlib
import inspect

import gymnasium as gym
import numpy as np

import relay_gym
from relay_gym import Scenario, Trace, agents, baselines, theory

ENV = "relay_gym:RelayNetwork-v0"
NAMED = ("one-relay-a", "one-relay-b", "one-relay-c", "three-relay")
CLASSICAL = ("mws", "rq-csma", "rq-csma-bp", "q-csma", "ub", "priority-backoff")
LEARNED = ("optimal", "ppo", "generalist", "learned-backoff")
PLAN = {"slots": 1500, "warmup": 100, "runs": 3, "seed": 5}
SMALL = Scenario([0.4, 0.7], [0.45, 0.15])
SWEEP = {
    "vary": {"load": [0.5, 0.8], "beta": [0.1, 1]},
    "policies": ["mws", "rq-csma", "central"],
    "scenario": "one-relay-a",
    "slots": 200,
    "runs": 2,
}
BENCHMARK = "benchmark --scenario one-relay-b --policies mws,ub,ppo --slots 300 --runs 3 --delays"

_RATES = {"on_probs": [0.3, 0.6, 0.8], "arrival_rates": [0.4, 0.1, 0.1]}
_STATES = np.random.default_rng(0).integers(0, 2, (9000, 2))
NETWORKS = {
    "bursts": Scenario(**_RATES, on_burst_lengths=9, arrivals="bursts", arrival_burst_lengths=3),
    "poisson": Scenario(**_RATES, arrivals="poisson"),
    "faded": Scenario(mean_snr_db=[5, 10], threshold_db=5, arrival_rates=[0.3, 0.2]),
    "traced": Scenario([0.7], [0.3, 0.1, 0.1], traces=Trace(_STATES)),
    "hidden": Scenario(**_RATES, hidden_pairs=[(1, 2)], mishear_prob=0.05, ack_period=4),
    "handshake": Scenario(**_RATES, hidden_pairs=[(1, 2)], handshake=True, minislot_share=0.001),
    "wide": Scenario([0.3] * 13, [0.3] + [0.02] * 12),
}
EVALUATIONS = [
    *((policy, name) for name in NAMED for policy in CLASSICAL + LEARNED),
    *((policy, name) for name in NETWORKS for policy in (*CLASSICAL, "generalist")),
    ("rq-csma:beta=1:window=8", "three-relay"),
    ("rq-csma-bp:f=sqrt", "three-relay"),
    ("ub:guard=20", "three-relay"),
    ("own", "three-relay"),
]


@relay_gym.scheduler(memory=1)
def own(view, memory, random, actions):
    for run in range(len(actions)):
        memory[0, run] += view.channels[0, run] + view.relayed[1, run]
        lucky = relay_gym.uniform(random, run) < 0.6
        actions[run] = 0 if lucky else memory[0, run] % len(view.queues)


def evaluation(policy, network):
    """Each run's figures, and the packets' delays."""
    policy, network = own if policy == "own" else policy, NETWORKS.get(network, network)
    result = relay_gym.evaluate(policy, network, delays=True, **PLAN)
    names = ("mean_backlog", "throughput", "idle_share", "collision_share", "data_collision_share")
    found = {name: list(getattr(result, name).per_run) for name in (*names, "net_throughput")}
    return found | {"delays": [[d.node, d.packets, d.p95] for d in result.packet_delays]}


def _digest(values):
    """A hash of the numbers and of their types."""
    arrays = [np.asarray(value) for value in values]
    return hashlib.sha256(b"".join(a.dtype.str.encode() + a.tobytes() for a in arrays)).hexdigest()


def _counts(info):
    return [info[name] for name in ("backlog", "delivered", "arrived")]


def _actions(count, *shape):
    return np.random.default_rng(1).integers(count, size=(120, *shape))


def _single(**arguments):
    env = gym.make(ENV, max_episode_steps=50, **arguments)
    yield env.reset(seed=3)[0]
    for action in _actions(env.action_space.n):
        *returned, info = env.step(action)
        yield from (*returned, _counts(info), env.unwrapped.action_masks())
        if returned[3]:
            yield env.reset()[0]


def _vector(mode):
    envs = gym.make_vec(ENV, 3, max_episode_steps=50, autoreset_mode=mode)
    yield envs.reset(seed=3)[0]
    for actions in _actions(5, 3):
        *returned, infos = envs.step(actions)
        yield from (*returned, _counts(infos))


def _sb3():
    envs = agents.make_vec_env("one-relay-a", 3, seed=3, max_episode_steps=50)
    yield envs.reset()
    for actions in _actions(3, 3):
        *returned, infos = envs.step(actions)
        yield from (*returned, [_counts(info) for info in infos])


def _parallel(network):
    env = relay_gym.parallel_env(network, window=4, max_episode_steps=-1)
    yield from env.reset(seed=3)[0].values()
    for row in _actions(5, len(env.agents)):
        seen, rewards, _, _, infos = env.step(dict(zip(env.agents, row, strict=True)))
        yield from (*seen.values(), *rewards.values(), env.state())
        yield from (info["action_mask"] for info in infos.values())


def _predicting(name):
    env = gym.make(ENV, choose_relay=True)
    policy, (seen, _) = baselines.make(name, env, seed=3), env.reset(seed=3)
    for _ in range(300):
        action, _ = policy.predict(seen)
        seen = env.step(action)[0]
        yield from (action, seen)


ENVIRONMENTS = {
    "default": _single,
    "counts": lambda: _single(observation="counts", reward="backlog", choose_relay=True),
    **{n: lambda n=n: _single(scenario=NETWORKS[n], reward="throughput") for n in NETWORKS},
    **{mode: lambda mode=mode: _vector(mode) for mode in ("NextStep", "SameStep")},
    "sb3": _sb3,
    "parallel": lambda: _parallel("three-relay"),
    "parallel, hidden": lambda: _parallel(NETWORKS["hidden"]),
    **{f"predict {name}": lambda name=name: _predicting(name) for name in CLASSICAL + LEARNED},
}


def environment(name):
    return _digest(ENVIRONMENTS[name]())


def saved_agent(folder):
    return list(relay_gym.evaluate(folder, SMALL, **PLAN).mean_backlog.per_run)


def parameters(function):
    """Each parameter's name, and whether it may be given by position."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind is p.POSITIONAL_OR_KEYWORD] for p in found if p.kind != p.VAR_KEYWORD]


def public_names():
    modules = (relay_gym, agents, baselines, theory)
    return [f"{m.__name__}:{name}" for m in modules for name in m.__all__ if name != "InputError"]
