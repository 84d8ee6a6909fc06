"""Checking a model against sampled steps of the environment that it claims to describe."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from tabular.arrays.names import first_number
from tabular.masks import find_mask, mask_method

if TYPE_CHECKING:
    from tabular.model.mdp import MDP

PROBES = 500


def has_known_step(env: Any) -> bool:
    """Whether its `step` is ours or one of Gymnasium's toy text environments', which all follow their model."""
    module = getattr(getattr(env, "step", None), "__module__", None) or ""
    return module.startswith(("tabular.", "gymnasium.envs.toy_text."))


def find_disagreement(env: Any, mdp: "MDP") -> str | None:
    """Take random steps in `env`, and describe the first transition or action mask that the model doesn't list."""
    rng = np.random.default_rng(0)
    first = first_number(mdp.states)
    method = mask_method(env)
    over = True
    for seed in range(PROBES):
        if over:
            observation, info = env.reset(seed=seed)
        state = int(observation) - first
        over = mdp.terminal[state]
        if over:
            continue
        name = mdp.states[state]
        mask = find_mask(observation, info, method)
        if mask is not None and not np.array_equal(np.asarray(mask, bool), mdp.legal[state]):
            return f"In state {name!r}, the action_mask allows other actions than `P` lists."
        action = int(rng.choice(np.flatnonzero(mdp.legal[state])))
        observation, reward, terminated, truncated, info = env.step(first_number(mdp.actions) + action)
        over = terminated or truncated
        reached = int(observation) - first
        if not _is_listed(mdp, state, action, reached, reward, terminated):
            return (
                f"From state {name!r} a step went to {observation} with reward {reward:g} and"
                f" terminated={bool(terminated)}, which is not in `P`."
            )
    return None


def _is_listed(mdp: "MDP", state: int, action: int, reached: int, reward: float, terminated: bool) -> bool:
    if not 0 <= reached < mdp.n_states:
        return False
    for outcome in mdp.outcomes(mdp.states[state], mdp.actions[action]):
        expected = outcome.reward
        if mdp.terminal[reached] and not outcome.done:
            expected += mdp.gamma * mdp.terminal_values[reached]
        same_ending = mdp.terminal[reached] or outcome.done == terminated
        if outcome.next_state == mdp.states[reached] and same_ending and math.isclose(expected, reward, rel_tol=1e-6):
            return True
    return False
