import collections
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from distributed import LocalCluster
from plain_mesh import PlainMesh, random_settings
from stable_baselines3 import PPO
from support import assert_agrees, make_mesh, read_csv

import relay_gym
from relay_gym import InputError, Mesh, baselines, evaluate, sweep, theory

SETTINGS = random_settings(1, "node")
MIXED = Mesh(**SETTINGS)
PLAN = {"slots": 150, "runs": 2}


def backlogs(policy, mesh=MIXED, **changes):
    return evaluate(policy, mesh, **PLAN | changes).mean_backlog.per_run


def by_hand(env, act):
    means = []
    for seed in (0, None):
        seen, total = env.reset(seed=seed)[0], 0
        for _ in range(PLAN["slots"]):
            seen, *_, info = env.step(act(seen))
            total += info["backlog"]
        means.append(total / PLAN["slots"])
    return tuple(means)


@pytest.mark.parametrize("name", ["mws", "gms", "sp-bp:metric=price"])
def test_a_rule_gives_the_same_by_name_as_a_function_and_by_hand(name):
    policy = baselines.make(name, env := make_mesh(MIXED))

    def act(seen):
        return policy.predict(seen)[0]

    assert backlogs(name) == backlogs(act) == by_hand(env, act)


def test_an_sb3_model_bare_and_through_its_wrappers():
    def wrap(env):
        return gym.wrappers.FrameStackObservation(env, 2)

    for env, how in ((make_mesh(MIXED), {}), (wrap(make_mesh(MIXED)), {"wrap": wrap})):
        model = PPO("MlpPolicy", env, seed=0, device="cpu")
        expected = by_hand(env, lambda seen, m=model: m.predict(seen, deterministic=True)[0])
        assert backlogs(model, **how) == expected
        with pytest.raises(InputError):
            backlogs(model, "line", **how)


def test_a_compiled_rule_equals_its_python_twin():
    @relay_gym.scheduler(resolve="greedy")
    def longest(view, memory, random, scores):
        for link in range(scores.shape[0]):
            for flow in range(scores.shape[1]):
                for run in range(scores.shape[2]):
                    scores[link, flow, run] = view.queues[view.graph.senders[link], flow, run]

    senders = [link["sender"] for link in SETTINGS["links"]]
    env = make_mesh(MIXED, observation="counts", resolve="greedy")
    assert backlogs(longest) == by_hand(env, lambda seen: seen[:15].reshape(5, 3)[senders].ravel())


def test_the_guard_plays_mws_above_its_threshold():
    def idle(_):
        return np.zeros(27)

    mws = baselines.make("mws", env := make_mesh(MIXED, observation="counts"))
    expected = by_hand(env, lambda seen: mws.predict(seen)[0] * (seen[:15].sum() > 20))
    assert backlogs(idle, guard=20) == expected != backlogs(idle)
    assert evaluate(idle, MIXED, guard=10**6, **PLAN).guard_share.mean == 0


@pytest.mark.parametrize("name", ["mws", "gms"])
def test_a_run_depends_on_its_seed_and_index_alone(name):
    many = backlogs(name, runs=300, jobs=1)
    assert many == backlogs(name, runs=300, jobs=7)
    assert many[:35] == backlogs(name, runs=35) != backlogs(name, runs=35, seed=1)


def test_littles_law_for_each_flow():
    links = [{"sender": n, "receiver": n + 1, "on_prob": on} for n, on in enumerate((0.5, 0.9))]
    flows = [{"source": n, "destination": n + 1, "rate": 0.3} for n in range(2)]
    plan = {"slots": 20_000, "warmup": 1000, "runs": 20, "delays": True}
    apart = evaluate("mws", Mesh(links, flows, "none"), **plan)
    for delay, on in zip(apart.packet_delays, (0.5, 0.9), strict=True):
        assert_agrees(delay.mean, 0.7 / (on - 0.3))
    mesh = theory.scale_to_load(MIXED, 0.7)
    result = evaluate("mws", mesh, **plan)
    means = np.array([delay.mean.per_run for delay in result.packet_delays])
    assert_agrees(mesh.arrival_rates @ means / result.mean_backlog.per_run, 1, 1 / plan["slots"])


def test_delays_are_those_of_plain_queues():
    env, plain = make_mesh(MIXED, observation="counts").unwrapped, PlainMesh(**SETTINGS)
    policy, seen, draws = baselines.make("gms", env), env.reset(seed=0)[0], env._batch.state
    stamps, delays = collections.defaultdict(collections.deque), [[], [], []]
    for slot in range(800):
        action, channels, moves = policy.predict(seen)[0], seen[15:], []
        seen = env.step(action)[0]
        for link, flow in np.argwhere(action.reshape(9, 3)):
            u, v = plain.ends[link]
            count = min(channels[link], len(stamps[u, flow])) * draws.works[link, 0]
            moves += [(v, flow, stamps[u, flow].popleft()) for _ in range(count)]
        for v, flow, stamp in moves:
            if v == plain.flows[flow]["destination"]:
                delays[flow].append(slot - stamp)
            else:
                stamps[v, flow].append(stamp)
        for flow, each in enumerate(plain.flows):
            stamps[each["source"], flow] += [slot] * (draws.arrivals[flow, 0] * each["batch"])
    result = evaluate("gms", MIXED, slots=800, runs=1, delays=True)
    for found, expected in zip(result.packet_delays, delays, strict=True):
        assert (found.packets, found.mean.mean) == (len(expected), np.mean(expected))


def test_memory_does_not_grow_with_the_slots():
    def peak(slots):
        tracemalloc.start()
        evaluate("mws", "two-source", slots=slots, runs=2, jobs=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2000)  # long enough for a verdict, whose first one imports modules
    assert peak(200_000) - peak(2000) < 100_000  # a byte a slot would be more


def test_benchmark_with_a_load_and_a_report(cli):
    line = "benchmark --scenario stop-0 --load 0.5 --slots 150 --runs 2 --delays"
    found = cli(f"{line} --report report.html --out out --json").json
    results = {result["policy"]: result["mean_backlog"] for result in found["results"]}
    assert {"mws", "gms", "tuned"} <= set(results) and found["optimum"] is None
    mesh = relay_gym.load_scenario(found["settings"]["scenario"])
    assert np.dot(mesh.arrival_rates, 1 / mesh.mean_rates()) == pytest.approx(0.5, rel=1e-5)
    for name, backlog in results.items():
        assert backlog["mean"] == pytest.approx(np.mean(backlogs(name, mesh)))
    assert len(read_csv("out/delays.csv")) == 2 * len(results)
    assert "2 flows" in Path("report.html").read_text(encoding="utf-8")


def test_a_sweep_gives_evaluates_figures_here_and_on_a_cluster():
    vary = {"arrival_rates[0]": [0.1, 0.2], "interference": ["node", "all"]}
    sweep(vary, "local", ["mws", "gms"], MIXED, **PLAN)
    rows = read_csv("local/results.csv")
    assert len(rows) == 16
    for row in rows:
        flows = [SETTINGS["flows"][0] | {"rate": float(row["arrival_rates[0]"])}, *MIXED.flows[1:]]
        mesh = Mesh(MIXED.links, flows, row["interference"])
        assert float(row["mean_backlog"]) == backlogs(row["policy"], mesh)[int(row["run"])]
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **options) as cluster:
        sweep(vary, "remote", ["mws", "gms"], MIXED, scheduler=cluster.scheduler_address, **PLAN)
    assert read_csv("remote/results.csv") == rows


@pytest.mark.parametrize("name", ["optimal", "rq-csma", "learned-backoff"])
def test_a_policy_of_the_relay_network_says_why_it_cannot_play(name):
    with pytest.raises(InputError, match="mesh"):
        backlogs(name)


def test_what_else_cannot_apply_says_why():
    for call, why in ((theory.optimum, "relay network"), (theory.greatest_rates, "is a mesh")):
        with pytest.raises(InputError, match=why):
            call("line")
    with pytest.raises(InputError, match="finite"):
        backlogs(lambda _: np.full(27, np.nan))
