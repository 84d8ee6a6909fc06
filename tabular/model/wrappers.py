"""Which Gymnasium wrappers leave an environment's model as it is."""

from typing import Any

from gymnasium import Wrapper, wrappers

from tabular.errors import WrapperError

RECORDING = (wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, wrappers.RenderCollection, wrappers.HumanRendering)
_HARMLESS = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, *RECORDING)


def layers(env: Any) -> list[Any]:
    """List the wrappers, outermost first."""
    return [env, *layers(env.env)] if isinstance(env, Wrapper) else []


def require_unwrapped(env: Any) -> None:
    """Refuse a wrapper that may change the rewards, observations, actions or endings. A time limit is allowed."""
    for layer in layers(env):
        if not _preserves_model(layer):
            name = type(layer).__name__
            raise WrapperError(
                f"The wrapper {name} may change the rewards, observations, actions or endings, so the model under it"
                " may be wrong. Remove the wrapper, or if it changes none of them, set its `preserves_model = True`.",
                name,
            )


def _preserves_model(layer: Any) -> bool:
    if type(layer) in _HARMLESS or getattr(layer, "preserves_model", False):
        return True
    inherits = all(
        getattr(getattr(layer, name), "__func__", None) is getattr(Wrapper, name) for name in ("step", "reset")
    )
    same_spaces = (layer.observation_space, layer.action_space) == (layer.env.observation_space, layer.env.action_space)
    return inherits and same_spaces and not hasattr(layer, "action_masks")
