import gymnasium as gym
import numpy as np
import pytest

import relay_gym
from relay_gym import agents
from relay_gym.adapters import InferenceOptions
from relay_gym.checks import InputError
from relay_gym.studies.suite.entrant import Entrant
from relay_gym.studies.suite.tasks import chosen

torch = pytest.importorskip("torch")
nn = torch.nn
PLAN = {"slots": 60, "runs": 2, "seed": 3}


def mlp(env, *last, activation=nn.Tanh):
    torch.manual_seed(1)
    width = gym.spaces.flatdim(env.action_space)
    inputs = gym.spaces.flatdim(env.observation_space)
    layers = [nn.Flatten(), nn.Linear(inputs, 16), activation(), nn.Dropout(), nn.Linear(16, width)]
    layers[-1].weight.data *= 8  # so that scores pass 1, and actions vary
    return nn.Sequential(*layers, *last)


def by_hand(module, env, masked=False):
    module.eval()
    backlogs = []
    for seed in (PLAN["seed"], None):
        (seen, _), total = env.reset(seed=seed), 0
        for _ in range(PLAN["slots"]):
            out = module(torch.tensor(seen[None]).to(module[1].weight.dtype))[0].detach().numpy()
            if masked:
                out[~env.unwrapped.action_masks()] = -np.inf
            seen, *_, info = env.step(out if env.action_space.shape else out.argmax())
            total += info["backlog"]
        backlogs.append(total / PLAN["slots"])
    module.train()
    return backlogs


def backlogs(*arguments, **keywords):
    return list(relay_gym.evaluate(*arguments, **PLAN, **keywords).mean_backlog.per_run)


@pytest.mark.parametrize("choose_relay", [False, True])
@pytest.mark.parametrize("masked", [False, True])
def test_a_module_and_its_saved_agent_equal_a_loop(choose_relay, masked, tmp_path):
    env = gym.make("RelayNetwork-v0", choose_relay=choose_relay)
    module = mlp(env).double()
    expected = by_hand(module, env, masked)
    module[1].eval()
    assert backlogs(module, masked=masked) == expected
    assert [part.training for part in module] == [True, False, True, True, True]
    (tmp_path / "model.zip").write_text("an older agent's")
    agents.save(module, tmp_path, overwrite=True, masked=masked)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["agent.json", "weights.npz"]
    assert backlogs(tmp_path, guard=False) == expected


@pytest.mark.parametrize("last", [(), (nn.Tanh(),)])
def test_scores_on_a_mesh(last, tmp_path):
    env = gym.make("RelayMesh-v0", scenario="line")
    module = mlp(env, *last, activation=nn.ReLU)
    expected = by_hand(module, env)
    assert backlogs(module, "line") == expected
    assert backlogs(agents.save(module, tmp_path, "line"), "line", guard=False) == expected


def test_a_module_behind_wrappers():
    def wrap(env):
        return gym.wrappers.FrameStackObservation(env, 3)

    env = wrap(gym.make("RelayNetwork-v0", choose_relay=True))
    module = mlp(env)
    assert backlogs(module, wrap=wrap) == by_hand(module, env)
    with pytest.raises(InputError, match="need wrap="):
        backlogs(module)


def test_functions_that_return_tensors():
    env = gym.make("RelayNetwork-v0")
    module = mlp(env)
    expected = by_hand(module, env)
    module.eval()
    assert backlogs(lambda seen: module(torch.tensor(seen[None]))[0]) == expected
    assert backlogs(lambda seen: module(torch.tensor(seen)).argmax(1), batched=True) == expected


def test_logits_are_sampled_by_their_softmax():
    # The source always has a packet and an ON channel, so it delivers whenever it is drawn.
    network = relay_gym.Scenario(on_probs=(1, 1), arrival_rates=(1, 0))
    module = nn.Linear(5, 3)
    module.weight.data[:], module.bias.data[:] = 0, torch.tensor([0.3, 0.1, 0.6]).log()
    plan = {"slots": 100, "runs": 100, "warmup": 1, "deterministic": False}
    first, again = (relay_gym.evaluate(module, network, **plan).throughput for _ in range(2))
    assert first == again
    assert np.mean(first.per_run) == pytest.approx(0.3, abs=4 * (0.3 * 0.7 / 10_000) ** 0.5)


def test_the_suite_does_not_take_a_module_for_a_factory():
    module = mlp(gym.make("RelayNetwork-v0"))
    for source in (module, lambda scenario: module):
        (entry,) = Entrant(source, None, InferenceOptions(), None).entries(chosen(["three-relay"]))
        assert entry.policy.agents == [module]


class Negated(nn.Sequential):
    def forward(self, seen):
        return -super().forward(seen)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (nn.Sequential(nn.Linear(11, 4), nn.GELU(), nn.Linear(4, 5)), "got Linear, GELU"),
        (nn.Sequential(nn.Linear(11, 4), nn.Linear(4, 5)), "between them"),
        (nn.Linear(11, 6), "a value for each action"),
        (Negated(nn.Linear(11, 5)), "act differently"),
        (len, "only an SB3 model or a torch Sequential"),
    ],
)
def test_what_cannot_be_saved(model, words, tmp_path):
    with pytest.raises(InputError, match=words):
        agents.save(model, tmp_path / "agent")
    assert not (tmp_path / "agent").exists()
