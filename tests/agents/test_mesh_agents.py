import dataclasses
import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from support import SIGMAS, python, read_csv, standard_error

from relay_gym import InputError, Mesh, agents, baselines, evaluate, load_scenario
from relay_gym.studies.suite.tasks import LOSS_TASKS, TASKS
from relay_gym.wrappers import OnTopOf

SHORT = {"slots": 300, "runs": 2, "guard": False}
STEADY = {"slots": 5000, "warmup": 3000, "runs": 32, "seed": 2026}
ES = {"episode_steps": 50, "steps": 12_800, "checkpoint_steps": 3200, "evaluation_slots": 200}
MESHES = list(TASKS)[5:]


def make(scenario="line", **arguments):
    return gym.make("RelayMesh-v0", scenario=scenario, **arguments)


def log_ratios(policy, rival, scenario):
    ours, theirs = (evaluate(p, scenario, guard=False, **STEADY) for p in (policy, rival))
    assert ours.stability != "unstable"
    return np.log(np.divide(ours.mean_backlog.per_run, theirs.mean_backlog.per_run))


def at_most(logs, bound):
    """It fails only on evidence that the ratio is above the bound."""
    return logs.mean() - SIGMAS * standard_error(logs) <= np.log(bound)


@pytest.mark.slow
def test_learned_beats_tuned():
    logs = {name: log_ratios("learned", "tuned", name) for name in MESHES}
    assert all(at_most(each, 1.02) for each in logs.values())
    assert at_most(logs["grid-4"], 0.55)
    assert at_most(np.mean(list(logs.values()), axis=0), 0.8)


@pytest.mark.slow
def test_learned_loses_less_than_the_strongest_classical_rules():
    plan, logs = {"slots": 3000, "warmup": 1000, "runs": 16, "seed": 2026}, []
    for name, task in LOSS_TASKS.items():
        ours, rule = (evaluate(policy, name, **plan) for policy in ("learned", task.classical()))
        assert ours.is_comparable
        logs.append(np.log(np.divide(ours.loss.per_run, rule.loss.per_run)))
    assert all(at_most(each, 1) for each in logs) and at_most(np.mean(logs, axis=0), 0.8)


def test_version_1_is_another_agent_and_no_lossy_mesh_has_one():
    new, old = (evaluate(p, "grid-3", **SHORT) for p in ("learned", "learned:version=1"))
    assert new.mean_backlog != old.mean_backlog
    with pytest.raises(InputError, match="no version 1"):
        evaluate("learned:version=1", "line-buffer")


@pytest.mark.parametrize("task", [*TASKS, *LOSS_TASKS])
def test_learned_plays_every_task_and_says_what_it_took(task):
    assert baselines.make("learned", task).training["slots"] > 0
    assert evaluate("learned", task, warmup=1000 * (task in LOSS_TASKS), **SHORT).notes == ()


def test_learned_is_only_for_the_tasks_as_named():
    with pytest.raises(InputError, match="use generalist"):
        evaluate("learned", load_scenario("line", sensing_delay=1))


@pytest.mark.parametrize("name", ["random-16", "grid-3-ack"])
def test_the_generalist_beats_tuned_on_meshes_that_it_never_met(name):
    assert log_ratios("generalist", "tuned", name).mean() < 0


def test_renumbering_a_mesh_renumbers_the_generalists_schedules():
    generator, mesh = np.random.default_rng(0), Mesh.random(7, 3, 0.8, seed=1)
    nodes, links, flows = (generator.permutation(n) for n in (7, len(mesh.links), 3))
    other = Mesh(
        [
            dataclasses.replace(x, sender=nodes[x.sender], receiver=nodes[x.receiver])
            for x in np.take(mesh.links, links)
        ],
        [
            dataclasses.replace(x, source=nodes[x.source], destination=nodes[x.destination])
            for x in np.take(mesh.flows, flows)
        ],
    )
    queues = generator.integers(0, 3, (500, 7, 3)) * (mesh.graph.hops > 0)
    channels = generator.integers(0, 2, (500, len(links)))

    def sent(network, queues, channels):
        seen = np.hstack([queues.reshape(500, -1), channels])
        return baselines.make("generalist", network).predict(seen)[0].reshape(500, -1, 3) > 0

    ours = sent(mesh, queues, channels)[:, links][..., flows]
    theirs = sent(other, queues[:, np.argsort(nodes)][..., flows], channels[:, links])
    assert ours.any(axis=(1, 2)).all() and np.array_equal(ours, theirs)


def test_a_mesh_agent_is_compiled_and_needs_no_torch():
    script = """
import sys; sys.modules["torch"] = None
import relay_gym
print(relay_gym.baselines.make("learned", "line").compiled)
print(relay_gym.evaluate("learned", "line", slots=99).throughput.mean > 0)
"""
    assert python(script).split() == ["True", "True"]


@pytest.mark.slow
def test_training_begins_as_tuned_plus_and_improves():
    sizes = {"steps": 2_500_000, "episode_steps": 500, "evaluation_slots": 5000}
    folder = agents.train("random-16", "agent", **sizes)
    first, *_, last = (float(row["mean_backlog"]) for row in read_csv("agent/learning-curve.csv"))
    tuned = json.loads((folder / "agent.json").read_text())["selection"]["tuned-plus"]
    assert first == pytest.approx(tuned, rel=0.1)
    assert last < tuned and log_ratios(folder, "tuned-plus", "random-16").mean() < 0


def test_an_interrupted_evolution_resumes_to_the_same_weights(cli):
    def stop(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    def vector(folder):
        with zipfile.ZipFile(f"{folder}/checkpoint.zip") as archive:
            return np.load(archive.open("relay-gym.npz"))["vector"]

    with pytest.raises(KeyboardInterrupt):
        agents.train("line", "stopped", progress=stop, **ES)
    halfway = vector("stopped")
    assert "--policies tuned,stopped --scenario line" in cli("train --resume --out stopped").out
    whole = agents.train("line", "whole", **ES)
    assert np.array_equal(vector("stopped"), vector("whole")) and (halfway != vector("whole")).any()
    assert read_csv("stopped/learning-curve.csv") == read_csv("whole/learning-curve.csv")
    assert (whole / "learning-curve.png").exists() and list(whole.glob("tensorboard/events.*"))
    with pytest.raises(InputError, match="trained for 6 nodes, but this network has 9"):
        evaluate(whole, "grid-3")
    with pytest.raises(InputError, match="is for a mesh"):
        evaluate(whole, "three-relay")


@pytest.mark.parametrize("rule", ["tuned", "gms"])
def test_adding_nothing_plays_the_rule_itself(rule):
    def nothing(observation):
        return np.zeros(30)

    wrapped = evaluate(nothing, "line", wrap=lambda env: OnTopOf(env, rule), **SHORT)
    assert wrapped.mean_backlog == evaluate(rule, "line", **SHORT).mean_backlog


def test_a_correction_is_so_many_packets_of_pressure():
    links = [{"sender": 0, "receiver": 2}, {"sender": 1, "receiver": 2}]
    flows = [{"source": node, "destination": 2, "rate": 0} for node in (0, 1)]
    for action, left in ((0.7, [4, 2]), (0.8, [5, 1])):  # the second queue is 3 packets shorter
        env = OnTopOf(make(Mesh(links, flows), observation="counts"), "mws", scale=4)
        env.reset(options={"queues": [[5, 0], [0, 2], [0, 0]]})
        assert env.step([0, 0, 0, action])[0][[0, 3]].tolist() == left
    with pytest.raises(InputError, match="on a mesh"):
        OnTopOf(gym.make("RelayNetwork-v0"), "mws")


@pytest.mark.slow
def test_ppo_trains_on_top_of_tuned_and_its_model_asks_for_the_wrapper():
    sizes = {"n_envs": 8, "rollout_steps": 32, "batch_size": 64, "evaluation_slots": 200}
    agents.train("line", "agent", algorithm="ppo", steps=256, learning_rate=0.01, **sizes)
    agents.train(out="agent", resume=True, steps=512)
    model, saved = PPO.load("agent/model.zip"), evaluate("agent", "line", **SHORT).mean_backlog
    assert evaluate(model, "line", wrap=OnTopOf, **SHORT).mean_backlog == saved
    assert saved != evaluate("tuned", "line", **SHORT).mean_backlog
    with pytest.raises(InputError, match=r"OnTopOf.*wrap="):
        evaluate(model, "line")


def test_a_plain_model_is_saved_with_its_resolve():
    model = PPO("MlpPolicy", make(resolve="greedy"), seed=0)
    folder = agents.save(model, "agent", "line")
    assert json.loads((folder / "agent.json").read_text())["resolve"] == "greedy"
    live, saved = (evaluate(p, "line", **SHORT).mean_backlog for p in (model, folder))
    assert live == saved


@pytest.mark.parametrize(
    ("scenario", "way"),
    [("line", "--algorithm dqn"), ("line", "--decentralised"), ("three-relay", "--algorithm es")],
)
def test_a_way_of_training_that_cannot_apply_says_which_can(cli, scenario, way):
    assert "These can:" in cli(f"train --scenario {scenario} {way}").err
