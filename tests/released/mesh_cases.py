"""What is asked of release 9880f9d, through its public names alone: meshes, partial sensing,
compiled schedulers, mesh agents and the suite. `record_meshes.py` stores the answers."""

import functools

import gymnasium as gym
import numpy as np
from released_cases import _counts, _digest

import relay_gym
from relay_gym import Mesh, Scenario, Trace, agents, baselines, theory, wrappers

ENV = "relay_gym:RelayMesh-v0"
PLAN = {"slots": 400, "warmup": 50, "runs": 3, "seed": 5}
SUITE_MESHES = (
    *("two-source", "line", "grid-3", "grid-4", "random-16"),
    *("two-source-ack", "grid-3-delayed", "grid-3-ack"),
)
CENTRAL = ("mws", "gms", "sp-bp", "sp-bp:resolve=greedy:metric=time:bias=3")
DISTRIBUTED = ("q-csma", "ub", "priority-backoff")
SUITE = {"policy": "gms", "tasks": ["two-source"]}
BENCHMARK = "benchmark --scenario line --policies gms,sp-bp,ub --slots 300 --runs 3 --delays"
AGENTS = ("scorer", "on-top", "plain", "mesh-generalist")

_STATES = np.random.default_rng(0).integers(0, 3, (9000, 2)) > 0
_ENDS = ("ab", "bc", "cd", "ac", "bd", "ba", "cb")
_FLOWS = [
    {"source": "a", "destination": "d", "rate": 0.15},
    {"source": "b", "destination": "d", "rate": 0.1, "arrivals": "poisson"},
    {"source": "c", "destination": "a", "rate": 0.1, "batch": 2},
]
_RELAYS = {"on_probs": [0.3, 0.6, 0.8], "arrival_rates": [0.3, 0.1, 0.1], "on_burst_lengths": 9}


def _diamond(*own, **settings):
    links = [{"sender": u, "receiver": v, "on_prob": 0.7} for u, v in _ENDS]
    for index, keys in enumerate(own):
        links[index] = {"sender": _ENDS[index][0], "receiver": _ENDS[index][1], **keys}
    return Mesh(links, _FLOWS, **settings)


def _ring(nodes, **settings):
    """Each node is also joined to a far one, so that the conflicts are not local."""
    pairs = {frozenset((n, m % nodes)) for n in range(nodes) for m in (n + 1, 7 * n + 3)}
    edges = sorted(sorted(pair) for pair in pairs if len(pair) == 2)
    links = [
        {"sender": u, "receiver": v, "on_prob": 0.8} for x, y in edges for u, v in ((x, y), (y, x))
    ]
    flows = [{"source": n, "destination": nodes // 2 + n, "rate": 0.2} for n in range(4)]
    return Mesh(links, flows, **settings)


MESHES = {
    "diamond": _diamond,
    "levels": lambda: _diamond(
        {"capacity_probs": [0.2, 0.3, 0.5]}, {"capacity": 3, "on_prob": 0.5}, {"success_prob": 0.6}
    ),
    "bursts": lambda: _diamond(on_burst_lengths=8, interference="two-hop"),
    "traced": lambda: _diamond({}, {}, traces=Trace(_STATES), interference="none"),
    "pairs": lambda: _diamond(interference=[(0, 1), (("a", "c"), ("b", "d")), (2, 4)]),
    "all": lambda: _diamond(interference="all"),
    "ack": lambda: _diamond({"success_prob": 0.8}, on_burst_lengths=8, sensing="ack"),
    "late": lambda: _diamond(on_burst_lengths=8, sensing_delay=2, sensing_error=0.1),
}
LARGE = {
    "ring": lambda: _ring(24),
    "random-50": lambda: Mesh.random(50, 6, load=0.7, seed=1),
    "random-90": lambda: Mesh.random(90, 8, load=0.6, seed=2),
}
RELAYS = {
    "relays, ack": lambda: Scenario(**_RELAYS, sensing="ack"),
    "relays, late": lambda: Scenario(**_RELAYS, sensing_delay=3),
    "relays, wrong": lambda: Scenario(**_RELAYS, sensing_error=0.1),
}
EVALUATIONS = [
    *((policy, name) for name in SUITE_MESHES for policy in (*CENTRAL, "tuned", "learned")),
    *((policy, name) for name in MESHES for policy in CENTRAL + DISTRIBUTED),
    *((policy, name) for name in RELAYS for policy in ("mws", "sp-bp", *DISTRIBUTED)),
    *((policy, name) for name in LARGE for policy in ("gms", CENTRAL[-1])),
    *((policy, name) for name in ("ring", "random-50") for policy in ("mws", "sp-bp")),
    *(("generalist", name) for name in ("line", "grid-3-ack", "levels", "random-90")),
    *(("own", name) for name in ("levels", "ack")),
    ("own relay", "relays, late"),
    ("tuned", "levels"),
    ("sp-bp:metric=price:resolve=greedy", "random-90"),
    ("rq-csma-bp", "two-source"),
    ("ub:guard=20", "grid-3"),
    ("learned", "three-relay-ack"),
]


@functools.cache
def network(name):
    return (MESHES | LARGE | RELAYS).get(name, lambda: relay_gym.load_scenario(name))()


@relay_gym.scheduler(memory=1, resolve="greedy")
def own(view, memory, random, scores):
    """It reads every part of a mesh's view."""
    graph = view.graph
    for run in range(scores.shape[2]):
        memory[0, run] += 1
        for link in range(scores.shape[0]):
            here, there = graph.senders[link], graph.receivers[link]
            rate = view.channels[link, run] * graph.success_probs[link]
            for flow in range(scores.shape[1]):
                fall = view.queues[here, flow, run] - view.queues[there, flow, run]
                fall += graph.hops[here, flow] - graph.hops[there, flow] + memory[0, run] % 2
                fall += (here == graph.sources[flow]) + (there == graph.destinations[flow])
                scores[link, flow, run] = rate * fall + relay_gym.uniform(random, run)


@relay_gym.scheduler
def own_relay(view, memory, random, actions):
    """It reads the beliefs, the reports and their ages."""
    for run in range(len(actions)):
        actions[run], best = 0, 0.0
        for node in range(len(view.queues)):
            packets = view.queues[node, run] + view.relayed[node, run]
            trust = view.channels[node, run] + view.seen[0, node, run] / view.seen[1, node, run]
            if packets * trust > best:
                actions[run], best = node, packets * trust


def _released(policy, scenario):
    """Shipped agents may improve, and then `version=1` names those of this release."""
    if policy not in ("learned", "generalist"):
        return {"own": own, "own relay": own_relay}.get(policy, policy)
    try:
        return baselines.make(f"{policy}:version=1", scenario)
    except relay_gym.InputError:
        return policy


def evaluation(policy, name):
    scenario = network(name)
    result = relay_gym.evaluate(_released(policy, scenario), scenario, delays=True, **PLAN)
    names = ("mean_backlog", "throughput", "idle_share", "collision_share")
    found = {name: list(getattr(result, name).per_run) for name in names}
    return found | {"delays": [[d.node, d.packets, d.p95] for d in result.packet_delays]}


def load(name):
    scenario = network(name)
    return [theory.load(scenario), *scenario.arrival_rates]


def _played(env):
    env.action_space.seed(1)
    seen = env.reset(seed=3)[0]
    for _ in range(80):
        yield from seen.values() if isinstance(seen, dict) else [seen]
        seen, *returned, info = env.step(env.action_space.sample())
        yield from (*returned, _counts(info), env.unwrapped.action_masks())
        yield np.array([sent[:5] for sent in env.unwrapped.transmissions()], np.int64)
        if returned[2]:
            seen = env.reset()[0]


def _single(name, env=ENV, wrapper=lambda env: env, **arguments):
    return _played(
        wrapper(gym.make(env, scenario=network(name), max_episode_steps=50, **arguments))
    )


def _vector(name):
    envs = gym.make_vec(ENV, 3, scenario=network(name), max_episode_steps=50)
    yield envs.reset(seed=3)[0]
    for actions in np.random.default_rng(1).uniform(-1, 1, (80, *envs.action_space.shape)):
        *returned, infos = envs.step(actions)
        yield from (*returned, _counts(infos))


def _parallel(name):
    env = relay_gym.parallel_env(network(name), window=4, max_episode_steps=-1)
    yield from env.reset(seed=3)[0].values()
    count = env.action_space(env.agents[0]).n
    for row in np.random.default_rng(1).integers(count, size=(80, len(env.agents))):
        seen, rewards, _, _, infos = env.step(dict(zip(env.agents, row, strict=True)))
        yield from (*seen.values(), *rewards.values(), env.state())
        yield from (info["action_mask"] for info in infos.values())


def _predicting(policy, name):
    env = gym.make(ENV, scenario=network(name))
    made, (seen, _) = baselines.make(policy, env, seed=3), env.reset(seed=3)
    for _ in range(100):
        action, _ = made.predict(seen)
        seen = env.step(action)[0]
        yield from (action, seen)


_partial = functools.partial
ENVIRONMENTS = {
    **{name: _partial(_single, name) for name in (*MESHES, "grid-4", "ring")},
    **{name: _partial(_single, name, "relay_gym:RelayNetwork-v0") for name in RELAYS},
    "counts": _partial(_single, "levels", observation="counts", reward="progress"),
    "greedy": _partial(_single, "random-90", resolve="greedy", reward="backlog"),
    "seen": _partial(_single, "ack", channels="seen", reward="throughput"),
    "graph": _partial(_single, "levels", wrapper=wrappers.GraphObservation),
    "on top": _partial(_single, "grid-3", wrapper=wrappers.OnTopOf),
    **{f"vector {name}": _partial(_vector, name) for name in ("levels", "ack")},
    **{f"parallel {name}": _partial(_parallel, name) for name in ("levels", "ack")},
    **{f"predict {p}": _partial(_predicting, p, "late") for p in ("mws", "sp-bp", "q-csma")},
}


def environment(name):
    return _digest(ENVIRONMENTS[name]())


def saved_agent(folder):
    return list(relay_gym.evaluate(folder, "line", **PLAN).mean_backlog.per_run)


def public_names():
    modules = (relay_gym, agents, baselines, theory, wrappers)
    names = [f"{m.__name__}:{name}" for m in modules for name in m.__all__ if name != "InputError"]
    methods = ("relay_gym:Mesh.random", "relay_gym:Mesh.from_networkx")
    return [*names, *methods, "relay_gym.studies.suite.scores:stack"]
