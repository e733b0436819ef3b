"""PyTorch Geometric: a graph network learns corrections to MaxWeight on a mesh, by REINFORCE.

`wrappers.GraphObservation` gives NumPy arrays, and `evaluate` needs the same wrappers as `wrap=`.
Scores go link by link, and within a link flow by flow.
"""

import argparse
import math
import os
import tempfile

# Keep the libraries' own files in sight.
os.environ["TORCHINDUCTOR_CACHE_DIR"] = "runs/cache"

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch_geometric.nn import SAGEConv

import relay_gym
from relay_gym.wrappers import GraphObservation, OnTopOf

MESH = "grid-3"
COPIES, HORIZON, WIDTH, NOISE, DISCOUNT = 16, 25, 16, 0.3, 0.8

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=60_000, help="slots to train on")
parser.add_argument("--slots", type=int, default=5000, help="slots in each run of the evaluation")
args = parser.parse_args()
torch.manual_seed(0)
torch.set_num_threads(1)


def wrap(env: gym.Env) -> gym.Env:
    return GraphObservation(OnTopOf(env, "mws"))


class Corrections(nn.Module):
    """Scores each link for each flow, with the same weights for all of them."""

    def __init__(self) -> None:
        super().__init__()
        self.convolution = SAGEConv(4, WIDTH)
        self.head = nn.Sequential(nn.Linear(WIDTH + 6, WIDTH), nn.Tanh(), nn.Linear(WIDTH, 1))

    def forward(self, graphs: dict[str, np.ndarray]) -> torch.Tensor:
        x, links = torch.as_tensor(graphs["x"]), torch.as_tensor(graphs["edge_attr"])
        # All copies have one graph, so PyG takes them as leading axes, and the flows too.
        senders, receivers = edge_index = torch.as_tensor(graphs["edge_index"][0])
        x = x.unflatten(-1, (4, -1)).permute(0, 3, 1, 2)  # (copy, flow, node, feature)
        nodes = torch.cat([x, self.convolution(x, edge_index).tanh()], -1)
        falls = nodes[:, :, senders] - nodes[:, :, receivers]
        links = links[:, None].expand(-1, x.shape[1], -1, -1)
        scores = self.head(torch.cat([falls, links], -1)).squeeze(-1)
        return scores.transpose(1, 2).flatten(1).tanh()  # link by link, then flow by flow


os.makedirs("runs/cache", exist_ok=True)
tempfile.tempdir = os.path.abspath("runs/cache")  # PyG leaves the code of each layer there
model = Corrections()
optimizer = torch.optim.Adam(model.parameters(), 3e-3)
envs = gym.vector.SyncVectorEnv(
    [lambda: wrap(gym.make("RelayMesh-v0", -1, scenario=MESH, reward="progress"))] * COPIES
)

for update in range(math.ceil(args.steps / (COPIES * HORIZON))):
    if update % 10 == 0:
        # With the same traffic in all copies, their mean is a baseline that takes out the luck.
        graphs, _ = envs.reset(seed=[update + 1] * COPIES)
    log_probs, rewards = [], []
    for _ in range(HORIZON):
        ready = torch.tensor(np.stack(envs.call("action_masks")))
        choice = torch.distributions.Normal(model(graphs), NOISE)
        actions = choice.sample()
        graphs, reward, *_ = envs.step(actions.numpy())
        log_probs.append((choice.log_prob(actions) * ready).sum(1))
        rewards.append(torch.tensor(reward))
    returns = torch.stack(rewards)
    for slot in reversed(range(HORIZON - 1)):
        returns[slot] += DISCOUNT * returns[slot + 1]
    advantages = returns - returns.mean(1, keepdim=True)
    optimizer.zero_grad()
    (-advantages * torch.stack(log_probs)).mean().backward()
    optimizer.step()


@torch.no_grad()
def act(graphs: dict[str, np.ndarray]) -> np.ndarray:
    return model(graphs).numpy()


results = {
    "graph network": relay_gym.evaluate(act, MESH, slots=args.slots, wrap=wrap, batched=True),
    "mws": relay_gym.evaluate("mws", MESH, slots=args.slots),
    "tuned": relay_gym.evaluate("tuned", MESH, slots=args.slots),
}
for name, result in results.items():
    backlog = result.mean_backlog
    print(f"{name}: mean backlog {backlog.mean:.1f} ({backlog.low:.1f} to {backlog.high:.1f})")
