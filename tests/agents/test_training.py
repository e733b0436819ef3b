import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from support import make, read_csv, write_agent

from relay_gym import InputError, Scenario, agents, baselines, evaluate

pytestmark = pytest.mark.slow

EASY = Scenario([0.4, 0.7], [0.45, 0.15])
TINY = {"n_envs": 8, "rollout_steps": 32, "batch_size": 64, "evaluation_slots": 200}
TINY |= {"steps": 1024, "checkpoint_steps": 256, "episode_steps": 50}


def assert_same_actions(model, folder):
    envs = agents.make_vec_env(EASY, 50, seed=0)
    policy, seen, taken = baselines.make(folder, EASY, guard=False), envs.reset(), set()
    for wander in np.random.default_rng(0).integers(3, size=(60, 50)):
        masks = {"action_masks": np.array(envs.env_method("action_masks"))}
        theirs, _ = model.predict(
            seen, deterministic=True, **masks if type(model) is MaskablePPO else {}
        )
        assert np.array_equal(policy.predict(seen)[0], theirs)
        taken.update(theirs)
        seen = envs.step(wander)[0]
    assert len(taken) > 1


@pytest.mark.parametrize(
    ("algorithm", "kind"), [("maskable-ppo", MaskablePPO), ("ppo", PPO), ("dqn", DQN)]
)
def test_the_saved_agent_chooses_as_the_sb3_model_does_and_resumes(algorithm, kind):
    folder = agents.train(EASY, "agent", algorithm=algorithm, seed=3, **TINY)
    assert_same_actions(kind.load(folder / "model.zip"), folder)
    facts, curve = (
        json.loads((folder / "agent.json").read_text()),
        read_csv(folder / "learning-curve.csv"),
    )
    assert (facts["settings"]["seed"], facts["format_version"]) == (3, 1)
    assert "torch" in facts["versions"]
    assert facts["selection"]["mean_backlog"] == min(float(row["mean_backlog"]) for row in curve)
    assert list(folder.glob("tensorboard/events.*")) and (folder / "learning-curve.png").exists()
    agents.train(out=folder, resume=True, steps=1536)
    longer = read_csv(folder / "learning-curve.csv")
    assert longer[: len(curve)] == curve and longer[-1]["steps"] == "1536"


def test_plain_ppo_learns_and_can_be_saved():
    envs = agents.make_vec_env(EASY, 16, seed=0)
    model = PPO("MlpPolicy", envs, n_steps=128, batch_size=256, seed=0, device="cpu")
    before = evaluate(agents.save(model, "before", EASY), EASY, slots=5000, guard=False)
    after = evaluate(agents.save(model.learn(30_000), "after", EASY), EASY, slots=5000, guard=False)
    assert after.mean_backlog.high < before.mean_backlog.low / 10
    assert_same_actions(model, "after")


def test_the_command_trains_an_agent_that_beats_mws(cli):
    said = cli("train --scenario one-relay-a --steps 130000 --hyper evaluation_slots=2000").out
    suggested = said.partition("Measure it with: relay-gym")[2]
    _, result = cli(f"{suggested} --slots 20000 --json").json["results"]
    assert result["difference_from_mws"]["high"] < 0


def test_decentralised_training_learns_with_no_guard():
    sizes = {"steps": 100_000, "n_envs": 16, "rollout_steps": 64, "batch_size": 512}
    folder = agents.train(EASY, "nodes", decentralised=True, evaluation_slots=1000, **sizes)
    ours, ub = (evaluate(policy, EASY, slots=20_000) for policy in (folder, "ub"))
    assert (ours.access, ours.guard_share, ours.stability) == ("distributed", None, "stable")
    assert ours.mean_backlog.high < ub.mean_backlog.low


def test_an_interrupt_loses_only_the_time_since_the_last_checkpoint():
    def stop(share):
        if share > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agents.train(EASY, "agent", progress=stop, **TINY)
    assert evaluate("agent", EASY, slots=100).throughput.mean > 0
    with pytest.raises(InputError, match="change of seed"):
        agents.train(out="agent", resume=True, seed=1)
    shares = []
    agents.train(out="agent", resume=True, progress=shares.append)
    assert shares == [0.75, 1]
    with zipfile.ZipFile("agent/checkpoint.zip") as archive:
        assert json.loads(archive.read("relay-gym.json"))["format_version"] == 1


def test_the_same_seed_trains_the_same_agent():
    def weights(out, seed):
        return np.load(agents.train(EASY, out, seed=seed, **TINY) / "weights.npz")[
            "weights0"
        ].tolist()

    assert weights("a", 0) == weights("b", 0) != weights("c", 1)


def test_resuming_from_one_checkpoint_always_gives_the_same_weights():
    shutil.copytree(agents.train(EASY, "a", **TINY | {"steps": 256}), "b")
    before = MaskablePPO.load("a/checkpoint.zip").policy.parameters_to_vector().tolist()
    a, b = (
        MaskablePPO.load(agents.train(out=out, resume=True, steps=512) / "checkpoint.zip")
        for out in "ab"
    )
    assert a.policy.parameters_to_vector().tolist() == b.policy.parameters_to_vector().tolist()
    assert a.policy.parameters_to_vector().tolist() != before


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_resuming_runs_no_pickled_code():
    folder = agents.train(EASY, "agent", **TINY | {"steps": 256})
    torch.save(Trap(), "trap.pth")
    with zipfile.ZipFile(folder / "checkpoint.zip", "a") as archive:
        archive.write("trap.pth", "policy.pth")
    with pytest.raises(InputError, match="damaged"):
        agents.train(out=folder, resume=True, steps=512)
    assert not Path("unpickled").exists()


def test_a_replaced_agent_leaves_none_of_its_files_and_all_of_the_users():
    def files(folder):
        return {path.name for path in Path(folder).rglob("*") if path.is_file()}

    short = TINY | {"steps": 256}
    model = MaskablePPO.load(agents.train(EASY, "trained", **short) / "model.zip")
    Path("trained/learning-curve.svg").write_text("the user's")
    for copy in ("saved", "generalist"):
        shutil.copytree("trained", copy)
    kept = {"agent.json", "weights.npz", "learning-curve.svg"}
    assert files(agents.save(model, "saved", EASY, overwrite=True)) == {*kept, "model.zip"}
    sizes = {"generations": 2, "trials": 2, "slots": 100, "networks": 2}
    agents.train_generalist("generalist", overwrite=True, **sizes)
    assert files("generalist") == kept
    before = files("trained")
    after = files(agents.train(EASY, "trained", overwrite=True, **short))
    assert len(after) == len(before) and kept <= after
    own_log = Path("saved/tensorboard/events.out.tfevents.1")
    own_log.touch()
    assert own_log.name in files(agents.save(model, "saved", EASY, overwrite=True))


def test_an_agent_is_never_overwritten_unasked(cli):
    before = Path(write_agent("mine"), "weights.npz").read_bytes()
    for line in ("train --out mine", "train --generalist --out mine"):
        done = cli(line)
        assert done.status == 2 and "--overwrite" in done.err
    assert (
        cli("benchmark --policies mws --slots 9 --load 2 --scenario one-relay-b --out mine").status
        == 0
    )
    assert Path("mine/weights.npz").read_bytes() == before


def test_a_generalist_can_be_trained(cli):
    sizes = "--hyper generations=2 --hyper trials=2 --hyper slots=100 --hyper networks=2"
    assert cli(f"train --generalist {sizes} --out any --json").json["kind"] == "generalist"
    env = make(choose_relay=True)
    assert baselines.make("any", env).predict(env.reset(seed=0)[0])[0] == 4
