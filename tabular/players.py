"""How a Gymnasium environment says that it is a game of two players, for both of whom one agent moves."""

from typing import Any

PLAYER = "tdlab.player"  # the key in `info` of who moves next, 0 or 1. Rewards are those of player 0


def is_game(env: Any) -> bool:
    """Return whether its metadata has `self_play`."""
    return bool((getattr(env, "metadata", None) or {}).get("self_play"))
