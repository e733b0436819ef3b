"""Building Stable-Baselines3 models, and turning them into plain arrays."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from relay_gym.agents.kinds import facts_for
from relay_gym.agents.mlp import forward, new_mlp
from relay_gym.agents.saved import SavedAgent
from relay_gym.agents.training.environments import make_vec_env
from relay_gym.agents.training.node_vec_env import NodeVecEnv
from relay_gym.agents.training.settings import TrainSettings
from relay_gym.agents.training.vec_env import OnTopOfVecEnv
from relay_gym.checks import InputError
from relay_gym.files import versions
from relay_gym.policies.calling import Asker, Calling
from relay_gym.policies.foreign import Foreign, env_options
from relay_gym.policies.model_checks import refusal
from relay_gym.policies.registry import fitting
from relay_gym.relay.local import local_size
from relay_gym.scenarios.kinds import kind_of

PROBES = 4096


class Centred(BaseFeaturesExtractor):
    """Centres the observation inside the model, so that there is no wrapper to leave behind."""

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(self, space: spaces.Box) -> None:
        super().__init__(space, space.shape[0])
        is_flag = torch.as_tensor(space.high == 1)
        self.register_buffer("centre", torch.where(is_flag, 0.5, 1.0))
        self.register_buffer("scale", torch.where(is_flag, 2.0, 1.0))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.centre) * self.scale


def _environments(scenario: Any, settings: TrainSettings) -> VecEnv:
    if settings.decentralised:
        return NodeVecEnv(
            scenario, settings.n_envs, settings.levels, settings.reward, settings.episode_steps
        )
    # Beneath `OnTopOf` the rule has made the schedule, so any `resolve` will do.
    options: Any = {"resolve": "greedy"} if "resolve" in kind_of(scenario).interface.OPTIONS else {}
    return make_vec_env(
        scenario,
        settings.n_envs,
        reward=settings.reward,
        choose_relay=settings.choose_relay,
        max_episode_steps=settings.episode_steps,
        **options,
    )


def new_model(scenario: Any, settings: TrainSettings, steps_done: int) -> Any:
    envs, beneath = _environments(scenario, settings), {}
    if isinstance(envs.action_space, spaces.Box):  # scores are too many to learn from nothing
        rule = "tuned" if fitting(["mws"], scenario, {}) else "tuned:resolve=greedy"
        envs = on_top = OnTopOfVecEnv(envs, rule)
        beneath = {"on_top_of": on_top.shifter.rule.frozen(), "scale": on_top.shifter.scale}
    shape = {"features_extractor_class": Centred, "net_arch": list(settings.hidden)}
    common: dict[str, Any] = {
        "learning_rate": settings.learning_rate,
        "gamma": settings.gamma,
        "batch_size": settings.batch_size,
        "seed": settings.seed_for(0, steps_done) % 2**32,
        "device": "cpu",
    }
    model: Any
    if settings.algorithm == "dqn":
        model = DQN(
            "MlpPolicy",
            envs,
            buffer_size=100_000,
            learning_starts=min(10_000, settings.steps // 10),
            train_freq=1,
            target_update_interval=25 * settings.n_envs,
            policy_kwargs=shape,
            **common,
        )
    else:
        model = (PPO if settings.algorithm == "ppo" else MaskablePPO)(
            "MlpPolicy",
            VecNormalize(envs, norm_obs=False, gamma=settings.gamma),
            n_steps=settings.rollout_steps,
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.entropy,
            policy_kwargs={**shape, "share_features_extractor": not settings.decentralised},
            **common,
        )
    if beneath:
        model.policy.log_std.data.fill_(-1.5)
        model.beneath = beneath  # it is saved in the zip, so that `evaluate` asks for the wrapper
    if settings.decentralised:  # the actor is blind to the state that follows a node's own view
        model.policy.pi_features_extractor.scale[local_size(scenario.nodes) :] = 0
    envs.seed(settings.seed_for(1, steps_done))
    return model


def _actor(model: Any) -> tuple[Any, list[torch.nn.Module]]:
    policy = model.policy
    if hasattr(policy, "q_net"):
        return policy.q_net.features_extractor, list(policy.q_net.q_net)
    if hasattr(policy, "mlp_extractor") and not hasattr(policy, "lstm_actor"):
        hidden = getattr(policy.mlp_extractor, "policy_net", policy.mlp_extractor)
        modules = list(hidden) if isinstance(hidden, torch.nn.Sequential) else [hidden]
        return policy.pi_features_extractor, [*modules, policy.action_net]
    raise InputError(f"only PPO, MaskablePPO, A2C and DQN can be saved, not {type(model).__name__}")


def export(model: Any, scenario: Any, decentralised: bool = False) -> SavedAgent:
    """The model's deterministic policy."""
    features, modules = _actor(model)
    others = {type(module) for module in modules} - {torch.nn.Linear}
    plain_mlp = others <= {torch.nn.Tanh} or others == {torch.nn.ReLU}
    if not plain_mlp or type(features) not in (Centred, FlattenExtractor):
        raise InputError("only an MlpPolicy with Tanh or ReLU can be saved as plain arrays")
    if (
        not decentralised
        and model.observation_space != kind_of(scenario).interface(scenario).observation_space
    ):
        raise InputError(f'the model must take observation="log", with beliefs, of {scenario.size}')
    arrays = {}
    for index, layer in enumerate(m for m in modules if isinstance(m, torch.nn.Linear)):
        bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
        weights, biases = layer.weight.detach().cpu().double().T, bias.detach().cpu().double()
        if index == 0 and isinstance(features, Centred):
            weights = weights * features.scale.cpu()[:, None]
            biases = biases - features.centre.cpu().double() @ weights
            weights = weights[: local_size(scenario.nodes)] if decentralised else weights
        arrays[f"weights{index}"] = np.array(weights.numpy(), np.float32, order="C")
        arrays[f"biases{index}"] = np.array(biases.numpy(), np.float32)
    kind, own = "backoff" if decentralised else "central", {}
    if isinstance(model.action_space, spaces.Box):
        resolve = env_options(model, scenario, Calling())[0]["resolve"]
        kind, own = "scores", {"resolve": resolve, **getattr(model, "beneath", {})}
    facts = {
        **facts_for(kind, scenario),
        **own,
        "activation": "relu" if torch.nn.ReLU in others else "tanh",
        "masked": isinstance(model, MaskablePPO),
        "steps": model.num_timesteps,
        "versions": versions(("stable-baselines3", "sb3-contrib", "torch")),
    }
    agent = SavedAgent(facts, arrays)
    if fault := agent.fault():
        raise InputError(f"the model cannot be saved: {fault}")
    return agent


def _probe_observations(space: spaces.Box) -> Any:
    """States from nearly empty queues to thousands of packets."""
    random = np.random.default_rng(0)
    shape = (PROBES, *space.shape)
    means = np.geomspace(0.3, 1000, PROBES)[:, None] * random.random(shape) ** 2
    queues = np.log1p(random.geometric(1 / (1 + means)) - 1)
    return np.where(space.high < space.high.max(), random.integers(2, size=shape), queues).astype(
        np.float32
    )


def _differences(agent: SavedAgent, model: Foreign) -> int:
    """The probe states in which the model's action is not the agent's best, rounding apart."""
    seen = _probe_observations(model.interface.observation_space)
    masks = model.interface.masks(model.interface.view_from(seen))
    chosen = Asker(model.agent, Calling(), None)(seen, masks, np.ones(PROBES, bool))
    network = new_mlp(agent.layers(), agent.facts["activation"])
    scores = np.empty(masks.shape)
    for index, observation in enumerate(seen):
        network.signals[0, : len(observation)] = observation
        forward(network)
        scores[index] = network.signals[-1, : masks.shape[1]]
    if agent.facts["kind"] == "scores":
        return int((np.abs(np.clip(scores, -1, 1) - chosen) > 1e-4).any(axis=1).sum())
    rounding = 1e-6 + 1e-5 * np.abs(scores).max(axis=1)
    if agent.facts["masked"]:
        scores[~masks] = -np.inf
    return int((scores[np.arange(PROBES), chosen] < scores.max(axis=1) - rounding).sum())


def faithful_export(model: Any, scenario: Any) -> SavedAgent:
    """`export` for a user's model, which is refused unless the agent would act as it does."""
    bare = Foreign(model, scenario, Calling())
    if bare.needs_channels and not scenario.sees_all:
        raise InputError(
            "the model is trained with full sensing, and this network has partial sensing"
        )
    if bare.normaliser is not None:
        raise refusal(model, "cannot be saved, as VecNormalize scales its observations")
    agent = export(model, scenario)
    if count := _differences(agent, bare):
        raise InputError(
            f"the model cannot be saved: as a plain MLP it would act differently in {count:,} of "
            f"{PROBES:,} states tried. Evaluate the model itself, with wrap= for any wrappers"
        )
    return agent
