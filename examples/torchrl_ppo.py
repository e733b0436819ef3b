"""TorchRL: check both environments' specs, then train PPO and log the backlog from `info`.

TorchRL reads only NumPy values from `info`, so use `GymWrapper(NumpyInfo(env))` and
`auto_register_info_dict()`. The counts are then `numpy.float64`, which is still JSON. Actions are
one-hot unless you give `categorical_action_encoding=True`.
"""

import argparse
import math
import os

# Keep the libraries' own files in sight.
os.environ["TORCHINDUCTOR_CACHE_DIR"] = "runs/cache"

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv, GymWrapper, check_env_specs
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import relay_gym
from relay_gym.wrappers import NumpyInfo

SCENARIO = "three-relay"
BATCH, EPOCHS, MINIBATCHES = 500, 4, 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=50_000, help="slots to train on")
parser.add_argument("--slots", type=int, default=5000, help="slots in each run of the evaluation")
args = parser.parse_args()
torch.set_num_threads(1)

for name in ("RelayNetwork-v0", "RelayMesh-v0"):
    check_env_specs(GymEnv(name))

# TorchRL reads only NumPy values from `info`, and ours are plain ints.
env = NumpyInfo(gym.make("RelayNetwork-v0", scenario=SCENARIO))
env = GymWrapper(env, categorical_action_encoding=True)
env = env.auto_register_info_dict()
env.set_seed(1)
torch.manual_seed(0)

inputs = env.observation_spec["observation"].shape[-1]
scores = MLP(inputs, env.action_spec.n, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(scores, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]))
add_advantages = GAE(gamma=0.99, lmbda=0.8, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, entropy_coeff=0.003)
optimizer = torch.optim.Adam(objective.parameters(), 2e-3)

frames = BATCH * math.ceil(args.steps / BATCH)
collector = Collector(
    env, actor, frames_per_batch=BATCH, total_frames=frames, auto_register_policy_transforms=False
)
for update, batch in enumerate(collector):
    with torch.no_grad():
        add_advantages(batch)
    for _ in range(EPOCHS):
        for rows in torch.randperm(BATCH).chunk(MINIBATCHES):
            losses = objective(batch[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            optimizer.step()
    if update % 10 == 0:
        print(f"slot {(update + 1) * BATCH}: backlog {batch['next', 'backlog'].mean():.1f}")
collector.shutdown()

for name, policy in {"PPO": scores, "tuned": "tuned"}.items():
    backlog = relay_gym.evaluate(policy, SCENARIO, slots=args.slots).mean_backlog
    print(f"{name}: mean backlog {backlog.mean:.1f} ({backlog.low:.1f} to {backlog.high:.1f})")
