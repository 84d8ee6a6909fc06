"""rejax's PQN on gymnax's CartPole, for `benchmarks.pqn` to run with the Python of another environment.

Its argument has the settings as JSON. It first prints the seconds that compiling took. For each seed on its input it
then trains once, and prints the seconds and the mean return of 128 episodes.
"""

import json
import sys
import time

import jax
import optax
from rejax import PQN


def main() -> None:
    settings = json.loads(sys.argv[1])
    rollouts = settings["total_timesteps"] // (settings["num_envs"] * settings["num_steps"])
    updates = rollouts * settings["num_epochs"] * settings["num_minibatches"]
    settings["learning_rate"] = optax.linear_schedule(settings["learning_rate"], 0.0, updates)
    algorithm = PQN.create(env="CartPole-v1", skip_initial_evaluation=True, **settings)
    silent = algorithm.replace(eval_callback=lambda *_: ())
    start = time.perf_counter()
    train = jax.jit(silent.train).lower(jax.random.PRNGKey(0)).compile()
    print(time.perf_counter() - start, flush=True)
    evaluate = jax.jit(lambda state, key: algorithm.eval_callback(algorithm, state, key))
    for line in sys.stdin:
        key, start = jax.random.PRNGKey(int(line)), time.perf_counter()
        state, _ = jax.block_until_ready(train(key))
        seconds = time.perf_counter() - start
        print(seconds, float(evaluate(state, key)[1].mean()), flush=True)


if __name__ == "__main__":
    main()
