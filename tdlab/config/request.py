"""What was asked of one job. It holds Hydra's composed config, and hands out only typed objects and plain values."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from itertools import islice
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from tdlab.config.derived import lineage, own_keys
from tdlab.config.migration import ABSENT_DEEP_AGENT_KEYS, ADDED_TO_PRESETS
from tdlab.config.mistakes import unknown_choice
from tdlab.config.other_defaults import apply_other_defaults, fit_borrowed_preset
from tdlab.config.overrides import key_of
from tdlab.config.resuming import StoredConfig, changed_overrides, resumed_config
from tdlab.config.schema import Config, leaves
from tdlab.config.typed import typed_config
from tdlab.errors import TdlabError

_OF_A_LOG = ("agent.offline", "data.path")


class Request:
    def __init__(self, composed: DictConfig, hydra: Any = None, *, typed_keys: Collection[str] | None = None) -> None:
        """`hydra` is the `hydra` node of that config. By default it is that of the running job.

        A sweep adds overrides of its own to a job's, so it says in `typed_keys` which keys the user typed.
        """
        self._composed, self._typed_keys = composed, typed_keys
        self._hydra = HydraConfig.get() if hydra is None else hydra
        choices = self._hydra.runtime.choices
        self.agent: str = choices["agent"] or "agent"  # the names of the chosen YAML files
        self.env: str = choices["env"] or "gym"
        self.preset: str | None = choices.get("preset")
        self.overrides: list[str] = list(self._hydra.overrides.task)
        given = {key_of(each) for each in self.overrides} - {"agent"}
        if "preset" in given and self.preset in ADDED_TO_PRESETS:
            fit_borrowed_preset(composed, given)
        apply_other_defaults(composed, given)
        if self.target == "tdlab.auto" and "steps" in map(key_of, self.overrides):
            OmegaConf.update(composed, "agent.total_steps", composed.steps)
        self._has_chosen_env = any(key_of(each).partition(".")[0] == "env" for each in self.overrides)
        is_offline, log = (OmegaConf.select(composed, key, throw_on_resolution_failure=False) for key in _OF_A_LOG)
        if not self._has_chosen_env and (is_offline is True or (log and self.target == "tdlab.auto")):
            self.env = "none"

    @property
    def resume(self) -> str | None:
        """The folder of the run to go on with."""
        return cast(str | None, self._composed.get("resume"))

    @property
    def target(self) -> str:
        return str(OmegaConf.select(self._composed, "agent._target_", throw_on_resolution_failure=False))

    @property
    def sweep_folder(self) -> Path:
        """Where a sweep wants this job's run."""
        return Path(self._hydra.runtime.output_dir)

    def config(self) -> Config:
        """That of a new run."""
        return typed_config(
            self._composed,
            self._asked_agent_keys(),
            in_own_files=own_keys(self.agent, self._own_folders()),
            has_chosen_env=self._has_chosen_env,
            has_chosen_view="env.observe" in map(key_of, self.overrides)
            or OmegaConf.select(self._composed, "env.observe") != "belief",
        )

    def in_self_play(self) -> "Request":
        """The same, for an environment that has turned out to be a game."""
        composed = deepcopy(self._composed)
        OmegaConf.update(composed, "env.self_play", True)
        return Request(composed, self._hydra, typed_keys=self._typed_keys)

    def refusal_of(self, typed_keys: Collection[str]) -> str | None:
        """Why this job would be refused if it were run alone with these keys typed: one of them has no effect."""
        try:
            Request(self._composed, self._hydra, typed_keys=typed_keys).config()
        except TdlabError as error:
            return str(error)
        return None

    def resumed(self, stored: StoredConfig, overrides: Sequence[str]) -> tuple[Config, list[str]]:
        """The config of a stored run with these overrides, and those of them that change it."""
        merged = resumed_config(stored, self._composed, overrides)
        return typed_config(merged), changed_overrides(stored, merged, overrides)

    def unchecked(self, *, resolve: bool = True) -> dict[str, Any]:
        """As plain values. A run keeps nothing of the search that it may be part of."""
        plain = cast(dict[str, Any], OmegaConf.to_container(self._composed, resolve=resolve))
        return {key: value for key, value in plain.items() if key != "search"}

    def as_written(self) -> dict[str, Any]:
        """Every key as a plain value, with no interpolation followed."""
        return cast(dict[str, Any], OmegaConf.to_container(self._composed))

    def check_preset(self) -> None:
        """A preset is optional, so Hydra would pass over one that was asked for by a wrong name."""
        if not any(override.startswith("preset=") for override in self.overrides):
            return
        sources = self._hydra.runtime.config_sources
        folders = [Path(source.path, "preset") for source in sources if source.schema == "file"]
        known = [path.relative_to(top).with_suffix("").as_posix() for top in folders for path in top.rglob("*.yaml")]
        name = self._hydra.runtime.choices["preset"]
        if name not in known:
            raise TdlabError(unknown_choice("preset", name, sorted(known)))

    def _asked_agent_keys(self) -> frozenset[str]:
        """Those on the command line and in the user's own agent file, but not those of a preset or a search."""
        keys = []
        for override in self.overrides:
            key = key_of(override)
            if key.startswith("agent.") and (self._typed_keys is None or key in self._typed_keys):
                keys += [each for each, _ in leaves({key: OverridesParser.create().parse_override(override).value()})]
        # A file that began as a copy of dqn.yaml repeats defaults that its author did not ask for.
        for own in islice(lineage(self.agent, self._own_folders()), 1):
            keys += [key for key, value in leaves(own.keys, "agent.") if value != ABSENT_DEEP_AGENT_KEYS.get(key)]
        return frozenset(key.removeprefix("agent.") for key in keys)

    def _own_folders(self) -> list[Path]:
        sources = self._hydra.runtime.config_sources
        return [Path(each.path) for each in sources if each.provider.endswith("command-line")]
