"""What a runner is handed, whatever the agent."""

from typing import NamedTuple

from tdlab.config.schema import Config
from tdlab.envs.factory import EnvFactory
from tdlab.learner import Watch
from tdlab.runs.callbacks import Callbacks
from tdlab.runs.folder import Names


class Job(NamedTuple):
    config: Config
    envs: EnvFactory | None  # there is none with env=none
    names: Names
    callbacks: Callbacks
    watch: Watch | None = None
    threads: int | None = None  # of a planner, where the config leaves them null
    in_python: bool = False  # it decides how the run says to resume it
