"""Trains an agent in the Gymnasium environment with numpy alone, and runs it as a policy.

    python -m examples.trained_agent configs/demo.yaml

The agent scores every legal action with three weights, and takes the best action. The weights are
found by the cross-entropy method: try random sets, keep the best few, and draw the next near those.
"""

import sys
import tempfile
import time

import numpy as np

import sdrrelay

GAINS_DB = np.array(sdrrelay.EnvPolicy.gain_offsets_db)
TRAINING = {"radio.backend": "link", "duration_s": 4}
GENERATIONS, CANDIDATES, KEPT, WEIGHTS = 8, 16, 4, 3
UNSEEN_SEEDS = range(1001, 1011)


def choose(weights, observation, action_mask):
    """Return the legal action with the highest score.

    A burst scores its Shannon rate times a reward for the hop's length, less a price for its power.
    A wait has a fixed score.
    """
    hop_exponent, power_price, wait_worth = np.exp(weights)
    hops = np.arange(1, (len(observation) - 4) // 3 + 1)
    snrs_db = observation[4 : 4 + len(hops), None] + GAINS_DB
    progress = np.log2(1 + 10 ** (snrs_db / 10)) * hops[:, None] ** hop_exponent
    worths = np.append(wait_worth, progress - power_price * 10 ** (GAINS_DB / 10))
    return int(np.argmax(np.where(action_mask, worths, -np.inf)))


class TrainedAgent(sdrrelay.EnvPolicy):
    def act(self, observation, action_mask):
        return choose(self.options["weights"], observation, action_mask)


def total_reward(env, weights, seed):
    observation, info = env.reset(seed=seed)
    total, is_over = 0.0, False
    while not is_over:
        action = choose(weights, observation, info["action_mask"])
        observation, reward, terminated, truncated, info = env.step(action)
        total, is_over = total + reward, terminated or truncated
    return total


def train(scenario):
    rng, mean, spread = np.random.default_rng(0), np.zeros(WEIGHTS), np.ones(WEIGHTS)
    with sdrrelay.make_env(scenario, TRAINING) as env:
        for seed in range(GENERATIONS):  # all candidates get the same seed, to compare fairly
            candidates = rng.normal(mean, spread, (CANDIDATES, WEIGHTS))
            rewards = [total_reward(env, weights, seed) for weights in candidates]
            best = candidates[np.argsort(rewards)[-KEPT:]]
            mean, spread = (mean + best.mean(axis=0)) / 2, (spread + best.std(axis=0)) / 2
    return mean.round(3).tolist()


def throughput_bps(scenario, policy, seed):
    overrides = {"radio.backend": "link", "survey.prediction_s": 0, "seed": seed, "policy": policy}
    with tempfile.TemporaryDirectory() as folder:
        return sdrrelay.run(scenario, folder, overrides=overrides, report=False)["throughput_bps"]


def main(scenario):
    began_s = time.perf_counter()
    weights = train(scenario)
    print(f"Trained on link in {time.perf_counter() - began_s:.0f} s. To run it, add")
    print("  --set policy.name=examples.trained_agent:TrainedAgent", end=" ")
    print(f"--set 'policy.options.weights={weights}'")
    agent = {"name": TrainedAgent, "options": {"weights": weights}}
    ratios = [
        throughput_bps(scenario, agent, seed)
        / throughput_bps(scenario, {"name": "per-node-reuse"}, seed)
        for seed in UNSEEN_SEEDS
    ]
    print(f"Throughput over that of per-node-reuse on {len(ratios)} unseen seeds, on link:")
    print(f"  mean {np.mean(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "configs/demo.yaml")
