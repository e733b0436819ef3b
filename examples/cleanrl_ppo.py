"""PPO in one file, in the manner of CleanRL, with nothing but torch and our vector environment.

A loop like CleanRL's needs `autoreset_mode="SameStep"`, or it learns from the reset steps. Our
episodes are only ever truncated, so take the value of `info["final_obs"]` there, and not 0.
"""

import argparse
import math
import os

# Keep the libraries' own files in sight.
os.environ["TORCHINDUCTOR_CACHE_DIR"] = "runs/cache"

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

import relay_gym

SCENARIO = "three-relay"
ENVS, HORIZON, EPOCHS, MINIBATCHES = 64, 64, 4, 4
DISCOUNT, TRACE_DECAY, CLIP, ENTROPY_BONUS, LEARNING_RATE = 0.99, 0.9, 0.2, 0.003, 2e-3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000, help="slots to train on")
parser.add_argument("--slots", type=int, default=5000, help="slots in each run of the evaluation")
args = parser.parse_args()
torch.manual_seed(0)
torch.set_num_threads(1)

# By default a vector environment spends a step on each reset, which this loop would learn from.
envs = gym.make_vec("RelayNetwork-v0", ENVS, scenario=SCENARIO, autoreset_mode="SameStep")


def network(outputs: int) -> nn.Sequential:
    inputs = envs.single_observation_space.shape[0]
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


actor, critic = network(envs.single_action_space.n), network(1)
parameters = [*actor.parameters(), *critic.parameters()]
optimizer = torch.optim.Adam(parameters, LEARNING_RATE)
observation = torch.tensor(envs.reset(seed=1)[0])
updates = math.ceil(args.steps / (ENVS * HORIZON))

for update in range(updates):
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
    rollout = []
    with torch.no_grad():
        for _ in range(HORIZON):
            choice = Categorical(logits=actor(observation))
            action = choice.sample()
            following, reward, _, truncated, info = envs.step(action.numpy())
            # An episode is only ever cut short, so the state that it reached still has a value.
            reached = following.copy()
            for index in truncated.nonzero()[0]:
                reached[index] = info["final_obs"][index]
            outcome = (torch.tensor(part).float() for part in (reward, reached, truncated))
            rollout.append((observation, action, choice.log_prob(action), *outcome))
            observation = torch.tensor(following)

        seen, actions, log_probs, rewards, reached, cuts = map(
            torch.stack, zip(*rollout, strict=True)
        )
        values = critic(seen).squeeze(-1)
        advantages = rewards + DISCOUNT * critic(reached).squeeze(-1) - values
        for slot in reversed(range(HORIZON - 1)):
            advantages[slot] += DISCOUNT * TRACE_DECAY * (1 - cuts[slot]) * advantages[slot + 1]
        returns = advantages + values
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    seen, actions, log_probs, advantages, returns = (
        part.flatten(0, 1) for part in (seen, actions, log_probs, advantages, returns)
    )
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(seen)).chunk(MINIBATCHES):
            choice = Categorical(logits=actor(seen[rows]))
            ratio = (choice.log_prob(actions[rows]) - log_probs[rows]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.min(ratio * advantages[rows], clipped * advantages[rows]).mean()
            error = (critic(seen[rows]).squeeze(-1) - returns[rows]).square().mean()
            optimizer.zero_grad()
            (0.5 * error - gain - ENTROPY_BONUS * choice.entropy().mean()).backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimizer.step()

for name, policy in {"PPO": actor, "tuned": "tuned"}.items():
    backlog = relay_gym.evaluate(policy, SCENARIO, slots=args.slots).mean_backlog
    print(f"{name}: mean backlog {backlog.mean:.1f} ({backlog.low:.1f} to {backlog.high:.1f})")
