"""d3rlpy's discrete offline learners, run as a script by the Python of an environment that has it.

Its arguments are a log, the name of its settings, a seed, the number of updates, and the file for the policy. The last
line that it prints is the CPU seconds that the updates took.
"""

import sys
import time
from typing import Any

import d3rlpy
import numpy as np
import torch

LEARNERS = {"BCQ": d3rlpy.algos.DiscreteBCQConfig, "BC": d3rlpy.algos.DiscreteBCConfig}  # the others are CQL
SETTINGS: dict[str, dict[str, Any]] = {
    "CQL": {},
    "BCQ": {},
    "BC": {},
    # The default target network changes every 8,000 updates, which is slow for a short run.
    "CQL adjusted": {"learning_rate": 5e-4, "batch_size": 64, "target_update_interval": 100},
}
SETTINGS["same sizes"] = SETTINGS["CQL adjusted"] | {"encoder_factory": d3rlpy.models.VectorEncoderFactory([64, 64])}


def main(path: str, settings: str, seed: str, updates: str, out: str) -> None:
    torch.set_num_threads(1)
    d3rlpy.seed(int(seed))
    log = dict(np.load(path))
    dataset = d3rlpy.dataset.MDPDataset(
        *(log[key] for key in ("observations", "actions", "rewards", "terminals", "timeouts")),
        action_space=d3rlpy.ActionSpace.DISCRETE,
    )
    observations, unit = log["observations"], float(np.sqrt(np.mean(log["rewards"] ** 2)))
    learner = LEARNERS.get(settings, d3rlpy.algos.DiscreteCQLConfig)(
        observation_scaler=d3rlpy.preprocessing.StandardObservationScaler(observations.mean(0), observations.std(0)),
        reward_scaler=d3rlpy.preprocessing.MultiplyRewardScaler(1 / unit),
        **SETTINGS[settings],
    ).create()
    quiet = {"logger_adapter": d3rlpy.logging.NoopAdapterFactory(), "show_progress": False}
    learner.fit(dataset, 20, 20, **quiet)  # which builds the networks
    started = time.process_time()
    learner.fit(dataset, int(updates), int(updates), **quiet)
    seconds = time.process_time() - started
    learner.save_policy(out)
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
