"""Compare a few agents on the masked problem. Copy this file and change it."""

import hcsa_gym

results = hcsa_gym.compare(
    "MaskedLinCB-v0",
    ["hcsa_ts:gamma=0.1,0.5,0.9", "lin_ts:scale=0.01,0.1,1", "lin_ucb:alpha=0.01,0.1,1", "greedy"],
    env_kwargs={"dim": 10, "n_arms": 20, "horizon": 2000},
    seeds=20,
    tune=True,  # each agent's setting is chosen on other seeds
    out="runs/compare_agents",
    progress=True,
)
print(results.summary()[["agent", "params", "regret_mean", "ci_low", "ci_high", "verdict"]].round(1))
print(f"Open {results.path / 'report.html'}, or run: tensorboard --logdir {results.path}")
