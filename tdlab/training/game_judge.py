"""How a run of self-play scores its policy: by matches against random play, the baseline and its earlier selves."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdlab.comparison.assessment import Assessed
from tdlab.comparison.game_assessment import GameAssessment
from tdlab.config.schema import Config
from tdlab.diagnosis.findings import Finding
from tdlab.diagnosis.games import diagnose_game
from tdlab.envs.two_players import SEATS
from tdlab.evaluation.episodes import episode_seeds
from tdlab.learner import Policy
from tdlab.runs.folder import FINAL_POLICY
from tdlab.runs.log import RunLog
from tdlab.runs.policies import load
from tdlab.training.judges import EpisodeJudge

_MOST_EARLIER = 4


class _Matches(NamedTuple):
    records: dict[str, Any]  # by opponent
    exploitability: float | None
    clip: bytes | None


class EarlierPolicies:
    """A few of those that were evaluated, evenly spaced over the run so far. A checkpoint holds their files."""

    def __init__(self) -> None:
        self.policies, self._files, self._seen, self._stride = list[Policy](), list[NDArray](), 0, 1

    def see(self, policy: Policy) -> None:
        self._seen += 1
        if self._seen % self._stride:
            return
        with tempfile.TemporaryDirectory() as folder:
            policy.save(Path(folder, FINAL_POLICY))
            self._files.append(np.fromfile(Path(folder, FINAL_POLICY), np.uint8))
        self.policies.append(policy)
        if len(self.policies) > _MOST_EARLIER:
            self.policies, self._files, self._stride = self.policies[1::2], self._files[1::2], 2 * self._stride

    def state_dict(self) -> dict[str, Any]:
        return {"files": list(self._files), "seen": self._seen, "stride": self._stride}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.policies, self._files, self._seen, self._stride = [], list(state["files"]), state["seen"], state["stride"]
        for content in self._files:
            with tempfile.TemporaryDirectory() as folder:
                content.tofile(Path(folder, FINAL_POLICY))
                self.policies.append(load(folder, trust=True))  # a resumed run imports what its config names anyway


class GameJudge(EpisodeJudge):
    """The best policy is the one with the highest return against random play."""

    _assessment: GameAssessment

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._earlier, self._latest = EarlierPolicies(), dict[str, Any]()

    def periodic(self, policy: Policy, step: int, seconds: float) -> Any:
        records = self._assessment.periodic_matches(policy, self._evaluator, self._earlier.policies)
        clip = self._clips(policy, *episode_seeds(self._config.seed, 1, final=False)) if self._clips else None
        return _Matches(records, self._assessment.exact_scores(policy).get("exploitability"), clip)

    def record(self, found: Any, policy: Policy, step: int, seconds: float, log: RunLog) -> float:
        records, exploitability, clip = found
        if clip:
            log.image(step, "eval/clip", clip)
        scalars = {self.metric: records["random"]["return"]}
        for opponent, record in records.items():
            scalars[f"game/{opponent}/return"] = record["return"]
            scalars |= {
                f"game/{opponent}/{seat}/{key}": record[seat][key]
                for seat in SEATS
                for key in ("wins", "draws", "losses")
            }
        if "baseline" in records:
            scalars["baseline/difference"] = 2 * records["baseline"]["return"]
        if exploitability is not None:
            scalars["truth/exploitability"] = exploitability
        log.scalars(step, seconds, scalars, "evaluation")
        self._display.matched(step, records, exploitability)
        self._earlier.see(policy)
        self._latest = {"earlier": records["earlier"]} if "earlier" in records else {}
        return float(scalars[self.metric])

    def _diagnose(self, config: Config, policy: Policy, assessed: Assessed, log: RunLog) -> list[Finding]:
        self._random_return = 0.0  # over both seats
        return diagnose_game(assessed.result, config)

    def result(self, best: tuple[float, int] | None) -> dict[str, Any]:
        result = super().result(best)
        return result | ({"game": result["game"] | self._latest} if "game" in result else {})

    def _compared_with(self) -> str:
        exact = ["the best reply to it"] if self._final and "exploitability" in self._final else []
        return " and ".join([super()._compared_with(), *exact])

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"earlier": self._earlier.state_dict(), "latest": self._latest}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        super().load_state_dict(state)
        self._earlier.load_state_dict(state["earlier"])
        self._latest = dict(state["latest"])
