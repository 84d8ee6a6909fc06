"""The defaults that differ under criterion=average, where values take more steps to tell apart, and in self-play."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf

import dqn
from dqn.declaration import declarations
from dqn.settings import IN_GAMES, UNDER_AVERAGE
from tdlab.config.schema import RunSettings, leaves

_USUAL_OF_TABLES = {"agent.epsilon.end": 0.1}


class _Defaults(NamedTuple):
    deep: Mapping[str, Any]
    tables: Mapping[str, Any]
    q_learning: Mapping[str, Any]  # on top of those


_AVERAGE = _Defaults(
    {"steps": 300_000} | dict(leaves(UNDER_AVERAGE, "agent.")), {"steps": 2_000_000}, {"agent.epsilon.end": 0.3}
)
_GAMES = _Defaults({"steps": 300_000} | dict(leaves(IN_GAMES, "agent.")), {"steps": 300_000}, {})


def apply_other_defaults(composed: DictConfig, given: Collection[str]) -> None:
    """Change the keys that still have their usual default, unless they or their group are among the `given` ones."""

    def value_of(key: str) -> Any:
        value = OmegaConf.select(composed, key, throw_on_resolution_failure=False)
        return OmegaConf.to_container(value) if OmegaConf.is_config(value) else value

    is_average = value_of("criterion") == "average"
    if not is_average and (value_of("env.self_play") is not True or value_of("agent.q_lambda") is not None):
        return
    if is_average and "gamma" in given:
        warnings.warn("gamma has no effect under criterion=average.", stacklevel=1)
    defaults = _AVERAGE if is_average else _GAMES
    usual, wanted = {"steps": RunSettings.steps} | _USUAL_OF_TABLES, dict[str, Any]()
    if value_of("agent.learning_starts") is not None:
        usual |= {key: each.default for key, each in declarations(dqn.Settings(), "agent.")}
        wanted |= defaults.deep
    elif value_of("agent._target_") == "tabular.TDControl":
        wanted |= {**defaults.tables, **(defaults.q_learning if value_of("agent.rule") == "q_learning" else {})}
    for key, value in wanted.items():
        if value_of(key) == usual[key] and not any(f"{key}.".startswith(f"{each}.") for each in given):
            OmegaConf.update(composed, key, value)


def fit_borrowed_preset(composed: DictConfig, given: Collection[str]) -> None:
    """Another agent's preset may have come to set n_step, which an agent with λ-returns can't take."""
    has_lambda = OmegaConf.select(composed, "agent.q_lambda", throw_on_resolution_failure=False) is not None
    if has_lambda and "agent.n_step" not in given:
        OmegaConf.update(composed, "agent.n_step", 1)
