"""The Gymnasium environment's steps a second on `link`, resets included.

It takes the first three nodes of the demo, and then all six.

python -m benchmarks.environment
"""

import time

import numpy as np

import sdrrelay
from benchmarks.demo_runs import DEMO, print_table, run_demo
from examples.trained_agent import TrainedAgent, choose
from sdrrelay.scenario.files import load_scenario

WEIGHTS = [-0.2, 0.8, -0.1]  # near those that the example learns
SEEDS, TRIES = range(1, 6), 5


def time_episodes(env, act):
    """The steps, and the wall time that they took without the agent's own."""
    steps, spent_s = 0, 0.0
    for seed in SEEDS:
        began_s, is_over = time.perf_counter(), False
        observation, info = env.reset(seed=seed)
        spent_s += time.perf_counter() - began_s
        while not is_over:
            action = act(observation, info["action_mask"])
            began_s = time.perf_counter()
            observation, _, terminated, truncated, info = env.step(action)
            spent_s += time.perf_counter() - began_s
            steps, is_over = steps + 1, terminated or truncated
    return steps, spent_s


def time_agents(overrides):
    """Prints the table, and returns the median time of the last agent's episodes."""
    env = sdrrelay.make_env(DEMO, {"radio.backend": "link"} | overrides)
    env.action_space.seed(0)
    agents = {
        "any action, at random": lambda observation, mask: env.action_space.sample(),
        "a legal action, at random": lambda observation, mask: env.action_space.sample(mask),
        "the trained example": lambda observation, mask: choose(WEIGHTS, observation, mask),
    }
    rows = []
    for name, act in agents.items():
        steps, spent_s = np.array([time_episodes(env, act) for _ in range(TRIES)]).T
        rates = steps / spent_s
        rows.append([name, *(f"{rate:.0f}" for rate in (np.median(rates), min(rates), max(rates)))])
    title = f"Steps a second on link, with {int(env.observation_space.high[0]) + 1} nodes"
    print_table(title, ("Agent", "Median", "Slowest", "Fastest"), rows)
    return np.median(spent_s)


def main():
    demo = load_scenario(DEMO)
    time_agents({"nodes": demo.nodes[:3], "primary_users": demo.primary_users[:3]})
    episodes_s = time_agents({})
    policy = {"name": TrainedAgent, "options": {"weights": WEIGHTS}}
    runs_s = sum(run_demo({"policy": policy, "seed": seed})["cpu_s"] for seed in SEEDS)
    print(f"\nThe example's episodes take {episodes_s / runs_s:.2f} of its runs' relay time.")


if __name__ == "__main__":
    main()
