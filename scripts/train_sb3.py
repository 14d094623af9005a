"""Train with plain stable-baselines3 calls, and get the same trace and curves as our agents."""

import argparse

import gymnasium as gym
from stable_baselines3 import DQN

import agents
import hcsa_gym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--horizon", type=int, default=10_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--out", default="runs/train_sb3")
args = parser.parse_args()

# A flat network suits a problem with one context in a round; sb3_dqn and sb3_ppo suit the others too.
env = hcsa_gym.RecordTrace(gym.make("PerArmLinCB-v0", horizon=args.horizon), logdir=f"{args.out}/dqn")
model = DQN("MlpPolicy", env, gamma=0, learning_rate=1e-3, seed=args.seed, device="cpu")
model.learn(args.horizon)
env.close()

same = gym.make("PerArmLinCB-v0", horizon=args.horizon)
ours = hcsa_gym.run(same, agents.make("lin_ucb", same, seed=args.seed), args.seed, f"{args.out}/lin_ucb")

for name, trace in (("DQN", env.trace), ("LinUCB", ours)):
    assert trace.cumulative_regret is not None
    print(f"{name}: regret {trace.cumulative_regret[-1]:.1f} after {trace.rounds[-1]:,} rounds")
print(f"tensorboard --logdir {args.out}")
