"""The findings about a game's policy. The returns of self-play say nothing of it, so they come from its matches."""

import math
from collections.abc import Mapping
from typing import Any

from tdlab.config.schema import Config
from tdlab.diagnosis.findings import Finding
from tdlab.envs.two_players import SEATS

_LEAST_GAMES = 20
HIDDEN = "The game has hidden information, so self-play of this kind may be exploitable"


def diagnose_game(result: Mapping[str, Any], config: Config) -> list[Finding]:
    """`result` has the entries of result.json, and `config` the steps that were really taken."""
    game, findings, longer = result["game"], [], f"Train for longer (steps={4 * config.steps})"
    if game["hidden_information"]:
        problem = (
            f"{HIDDEN}: a greedy policy never bluffs at random, and an opponent who learns its habits can beat it."
        )
        advice = (
            "Rely on it only against the opponents that it was tested on. An equilibrium needs a method such as CFR."
        )
        findings.append(Finding("hidden_information", problem, advice))
    if result.get("exploitability"):
        worst = zip(
            game["players"], result["worst_returns"], (result["game_value"], 0.0 - result["game_value"]), strict=True
        )
        seats = [
            f"as {name} it returns {own:.4g}, where best play gets {best:.4g}"
            for name, own, best in worst
            if best - own > result["exploitability"] / 1e3
        ]
        problem = f"The policy can be exploited. Against the best reply to it, {'; and '.join(seats)}."
        exact = "" if config.agent.traits.needs_model else f"{longer}, or solve the game exactly with agent=solve. "
        check = "Check that the observation holds the whole position, with whose turn it is and the other's last move."
        findings.append(Finding("exploitable", problem, f"{exact}{check}"))
    elif "exploitability" not in result and _is_like_random(game["random"]):
        problem = "The policy is no better than random play, against which it loses about as often as it wins."
        findings.append(
            Finding("no_better_than_random", problem, f"{longer}, and check that the observation holds the position.")
        )
    return findings


def _is_like_random(record: Mapping[str, Any]) -> bool:
    """Over both seats, random play wins as often against itself as it loses. In doubt it is not like that."""
    wins, losses = (sum(record[seat][kind] for seat in SEATS) * record["games"] for kind in ("wins", "losses"))
    return bool(wins + losses >= _LEAST_GAMES and wins - losses < math.sqrt(wins + losses))
