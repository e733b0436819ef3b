"""What is played by default on meshes that are too large, or too tangled, for a quick search."""

import json

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

import relay_gym
from relay_gym import Mesh, agents, baselines, benchmark, evaluate
from relay_gym.baselines import refining, tuning
from relay_gym.evaluation.measure import Plan
from relay_gym.mesh import solvers
from relay_gym.studies.benchmark.planning import Request
from relay_gym.wrappers import OnTopOf

pytestmark = pytest.mark.slow

LARGE = Mesh.from_networkx(nx.grid_2d_graph(9, 9), [((0, 0), (1, 2), 0.2), ((4, 4), (5, 6), 0.2)])
TWO_HOP = LARGE.changed({"interference": "two-hop"})
_RANDOM = nx.compose(nx.cycle_graph(40, nx.DiGraph), nx.gnm_random_graph(40, 60, 0, directed=True))
TANGLED = Mesh.from_networkx(_RANDOM, [(*min(_RANDOM.edges), 0.2)])
BY_DEFAULT = [(LARGE, "exact"), (TWO_HOP, "greedy")]
SHORT = {"slots": 50, "runs": 2}


@pytest.fixture(autouse=True)
def _without_tournaments(monkeypatch):
    """Let `tuned` take one setting unseen, and keep that out of the caches."""
    monkeypatch.setattr(
        tuning, "cached_result", lambda _, key, *rest: {"bias": 4, "metric": "hops"}
    )
    monkeypatch.setattr(tuning, "_tuned", tuning._tuned.__wrapped__)


def test_the_meshes_are_of_the_kinds_meant():
    assert len(LARGE.links) > solvers.MAX_DIAGRAM_LINKS
    assert solvers.is_slow(TANGLED, None)


@pytest.mark.parametrize("asked", [{}, {"resolve": None}, {"resolve": "auto"}])
@pytest.mark.parametrize(("mesh", "used"), BY_DEFAULT)
def test_environments_and_results_say_which_schedules_were_used(mesh, used, asked):
    env = OnTopOf(gym.make("RelayMesh-v0", scenario=mesh, **asked))
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.unwrapped.options["resolve"] == used
    vector = gym.make_vec("RelayMesh-v0", 2, scenario=mesh, **asked)
    assert vector.get_attr("options")[0]["resolve"] == used
    assert baselines.make("tuned", env, **asked).settings()["resolve"] == used
    result = evaluate(lambda _: np.ones(env.action_space.shape), mesh, **SHORT, **asked)
    assert result.policy_settings["resolve"] == used


def test_an_open_resolve_follows_a_change_of_scenario():
    env = gym.make("RelayMesh-v0", scenario=LARGE)
    env.reset(seed=0, options={"scenario": TWO_HOP})
    assert env.unwrapped.options["resolve"] == "greedy"


def test_mws_in_a_large_environment_plays_networkxs_heaviest_matching():
    env = gym.make("RelayMesh-v0", scenario=LARGE, observation="counts")
    policy, graph = baselines.make("mws", env), LARGE.graph
    queues = np.random.default_rng(0).integers(50, size=graph.hops.shape) * (graph.hops > 0)
    observation, _ = env.reset(seed=0, options={"queues": queues})
    for _ in range(3):
        queues = observation[: queues.size].reshape(queues.shape)
        weights = (queues[graph.senders] - queues[graph.receivers]).max(axis=1)
        edges = nx.Graph()  # of an edge's two links, the heavier comes last and stays
        edges.add_weighted_edges_from(
            (graph.senders[x], graph.receivers[x], int(weights[x])) for x in np.argsort(weights)
        )
        best = sum(edges.edges[edge]["weight"] for edge in nx.max_weight_matching(edges))
        observation = env.step(policy.predict(observation)[0])[0]
        sent = [each.link for each in env.unwrapped.transmissions()]
        assert weights[sent].sum() == best
        assert len({*graph.senders[sent], *graph.receivers[sent]}) == 2 * len(sent)


@pytest.mark.parametrize(("inner", "guard"), [("sp-bp", "mws"), ("sp-bp:resolve=greedy", "gms")])
def test_a_large_meshs_guard_is_exact_only_over_an_exact_policy(inner, guard):
    plan = {"slots": 500, "runs": 2}
    guarded = evaluate(inner, LARGE, guard=0, **plan)
    assert guarded.mean_backlog == evaluate(guard, LARGE, **plan).mean_backlog
    assert any("guard is gms" in note for note in guarded.notes) == (guard == "gms")


def test_auto_shares_the_tuning_of_the_word_that_it_stands_for(monkeypatch):
    words = []
    monkeypatch.setattr(tuning, "_tuned", lambda _, resolve: words.append(resolve))
    for network in (LARGE, TWO_HOP, TANGLED, relay_gym.load_scenario("three-relay")):
        tuning.tune(network, "auto")
    assert words == ["exact", "greedy", "auto", "exact"]


def test_a_benchmark_has_its_ratio_where_the_search_is_slow():
    table = benchmark(["gms"], TANGLED, **SHORT)
    assert table.tuned.policy == "tuned:resolve=auto"
    assert table.ratio_to_tuned(table.results[0]) is not None
    assert table.mws is None


def test_the_default_benchmark_of_a_large_mesh():
    table = benchmark(scenario=TWO_HOP, **SHORT)
    assert [each.policy for each in table.results] == ["gms", "sp-bp", "generalist", "tuned"]
    assert table.plan == Plan(**SHORT)
    assert ":resolve=greedy" in str(table)
    stored = json.loads(relay_gym.files.to_json(table.to_dict()))
    assert {each["policy_settings"]["resolve"] for each in stored["results"]} == {"greedy"}


def test_mws_is_played_on_a_large_mesh_only_if_named():
    assert "Left out, mws" in str(benchmark(["gms"], LARGE, **SHORT))
    assert benchmark(["mws"], LARGE, **SHORT).mws.policy_settings["resolve"] == "exact"


def test_a_table_names_the_policies_whose_queues_are_still_filling():
    far = LARGE.changed({"flows": [{"source": "(0, 0)", "destination": "(8, 8)", "rate": 0.3}]})
    table = benchmark(["gms", "tuned"], far, slots=400, warmup=100, runs=4)
    assert any("still filling under gms," in note and "tuned" not in note for note in table.notes)


def test_a_plan_is_fitted_only_to_a_large_mesh_and_only_if_left_open():
    assert Request().plan_for(TANGLED) == (Plan(), ())
    assert Request(slots=7).plan_for(LARGE) == (Plan(slots=7), ())
    assert Request(runs=7).plan_for(LARGE) == (Plan(runs=7), ())
    plan, (note,) = Request(seed=3).plan_for(LARGE)
    assert (plan.seed, plan.warmup) == (3, plan.slots // 4)
    assert f"{plan.runs} runs of {plan.slots:,} slots" in note
    assert Request(warmup=0).plan_for(LARGE)[0].warmup == 0


@pytest.mark.parametrize("algorithm", ["es", "ppo"])
def test_training_that_would_not_fit_in_memory_is_refused(algorithm, tmp_path):
    flows = [(0, node, 1e-3) for node in range(1, 201)]
    mesh = Mesh.from_networkx(nx.circulant_graph(1000, [1, 2]), flows)
    with pytest.raises(relay_gym.InputError, match="limited to 16 GiB"):
        agents.train(mesh, tmp_path / "agent", algorithm=algorithm)
    assert not (tmp_path / "agent").exists()


def test_the_generalist_is_exact_on_a_large_mesh_but_its_first_version_stays_greedy():
    made = [relay_gym.baselines.make(f"generalist{v}", LARGE) for v in ("", ":version=1")]
    assert [policy.settings()["resolve"] for policy in made] == ["exact", "greedy"]
    rule, searched = made[0].inner.basis.rule, refining.best_sp_bp(LARGE, "auto", refining.QUICK)
    assert rule["bias"] == searched["bias"] and made[1].inner.basis.rule is None
    with pytest.raises(relay_gym.InputError, match="version"):
        relay_gym.baselines.make("generalist:version=99", LARGE)
