"""What a runner is handed, whatever the agent."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tdlab.config.schema import Config
from tdlab.envs.splits import Splits
from tdlab.heuristics.heuristic import Heuristic, is_from_python
from tdlab.learner import Watch
from tdlab.runs.callbacks import Callbacks
from tdlab.runs.folder import Names


class Job(NamedTuple):
    config: Config
    splits: Splits | None  # there are none with env=none
    names: Names
    callbacks: Callbacks
    baseline: Heuristic | None
    guide: Heuristic | None
    watch: Watch | None = None
    threads: int | None = None  # of a planner, where the config leaves them null
    in_python: bool = False  # it decides how the run says to resume it
    arguments: Sequence[str] = ()  # of the command, as far as they are known
    draws: bool = True  # its learning curve
    advice: Mapping[str, str | None] = {}  # by the name of a finding, in place of its own; None leaves the finding out

    def describe(self) -> dict[str, str]:
        """For a run's header: what it is compared with and guided by, and how its other environments differ."""
        rows = {each.role: each.name for each in (self.baseline, self.guide) if each}
        if self.config.env.hidden_information:
            rows["caution"] = "the game has hidden information, so self-play of this kind may be exploitable"
        if self.config.criterion == "average":
            rows["criterion"] = "the average reward a step, with no discount"
        for key in ("eval_env", "test_env") if self.config.eval.use_test_env else ("eval_env",):
            other = getattr(self.config, key)
            words = ["passed from Python"] if other.from_python else [other.id or other.path or ""]
            words += [f"{name}={value}" for name, value in other.kwargs.items()]
            if other.max_episode_steps:
                words.append(f"at most {other.max_episode_steps:,} steps")
            if any(words):
                rows[key] = " ".join(words).strip()
        return rows

    @property
    def passed_from_python(self) -> list[str]:
        """The arguments of `tdlab.train` that must be given again to resume."""
        envs = [key for key in ("env", "eval_env", "test_env") if getattr(self.config, key).from_python]
        return envs + [key for key in ("baseline", "guide") if is_from_python(getattr(self.config, key))]
