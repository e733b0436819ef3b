"""Turning a Stable-Baselines3 model into plain arrays."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from relay_gym.adapters import InferenceOptions
from relay_gym.adapters.central import CentralPolicy
from relay_gym.adapters.env_options import likely_env_options
from relay_gym.adapters.model_checks import needs_wrap_error
from relay_gym.agents.kinds import facts_for
from relay_gym.agents.saved import SavedAgent
from relay_gym.agents.training.export import agent_of, check_acts_alike, layers_in
from relay_gym.agents.training.models import Centred
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.files import versions
from relay_gym.relay.description import Scenario
from relay_gym.relay.local import local_size
from relay_gym.scenarios.kinds import kind_of


def _actor(model: Any) -> tuple[torch.nn.Module, list[torch.nn.Module]]:
    """Return a model's features extractor, and the layers from there to its actions."""
    policy = model.policy
    if hasattr(policy, "q_net"):
        return policy.q_net.features_extractor, list(policy.q_net.q_net)
    if hasattr(policy, "mlp_extractor") and not hasattr(policy, "lstm_actor"):
        hidden = getattr(policy.mlp_extractor, "policy_net", policy.mlp_extractor)
        modules = list(hidden) if isinstance(hidden, torch.nn.Sequential) else [hidden]
        return policy.pi_features_extractor, [*modules, policy.action_net]
    raise InputError(f"only PPO, MaskablePPO, A2C and DQN can be saved, not {type(model).__name__}")


def export(
    model: Any, scenario: Network, decentralised: bool = False, resolve: str | None = None
) -> SavedAgent:
    """Return a model's deterministic policy as an agent.

    Args:
        model: A PPO, MaskablePPO, A2C or DQN model with an `MlpPolicy`.
        scenario: The network that it was trained on.
        decentralised: Whether it is a back-off rule, which sees one node's observation.
        resolve: On a mesh, how its scores become schedules. By default as in its environment.
    """
    features, modules = _actor(model)
    activations = {type(module) for module in modules} - {torch.nn.Linear}
    plain_mlp = activations <= {torch.nn.Tanh} or activations == {torch.nn.ReLU}
    if not plain_mlp or type(features) not in (Centred, FlattenExtractor):
        raise InputError("only an MlpPolicy with Tanh or ReLU can be saved as plain arrays")
    space = kind_of(scenario).interface(scenario).observation_space
    if not decentralised and model.observation_space != space:
        raise InputError(f'the model must take observation="log", with beliefs, of {scenario.size}')
    layers = layers_in(modules)
    if isinstance(features, Centred):  # fold the centring into the first layer
        weights = layers[0][0] * features.scale.cpu()[:, None]
        biases = layers[0][1] - features.centre.cpu().double() @ weights
        if decentralised:
            assert isinstance(scenario, Scenario)
            weights = weights[: local_size(scenario.nodes)]
        layers[0] = weights, biases
    if isinstance(model.action_space, spaces.Box):
        options = likely_env_options(model, scenario, InferenceOptions(resolve=resolve))[0]
        used = kind_of(scenario).interface(scenario, **options).options["resolve"]
        facts = facts_for("scores", scenario) | {"resolve": used}
        facts |= getattr(model, "beneath", {})
    else:
        facts = facts_for("backoff" if decentralised else "central", scenario)
    facts["activation"] = "relu" if torch.nn.ReLU in activations else "tanh"
    facts |= {"masked": isinstance(model, MaskablePPO), "steps": model.num_timesteps}
    facts["versions"] = versions(("stable-baselines3", "sb3-contrib", "torch"))
    return agent_of(facts, layers)


def faithful_export(model: object, scenario: Network, resolve: str | None = None) -> SavedAgent:
    """Return a user's model as an agent, or refuse it if the agent would act differently."""
    policy = CentralPolicy(model, scenario, InferenceOptions(resolve=resolve))
    if policy.needs_channels and not scenario.sees_all:
        raise InputError(
            "the model is trained with full sensing, and this network has partial sensing"
        )
    if policy.normaliser is not None:
        raise needs_wrap_error(model, "cannot be saved, as VecNormalize scales its observations")
    agent = export(model, scenario, resolve=resolve)
    check_acts_alike(agent, policy)
    return agent
