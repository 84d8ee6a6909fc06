"""Going back to a candidate's best evaluation. A discounted learner can grow reckless, and then ends below it."""

import shutil
from pathlib import Path

from tdlab.runs.callbacks import Event
from tdlab.runs.checkpoints import checkpoint_of, link
from tdlab.runs.folder import CHECKPOINTS, FINAL_POLICY


class Peak:
    """A callback that keeps the checkpoint and the policy of the best periodic evaluation, in `folder`.

    Attributes:
        step: That of this evaluation, or None if it had no checkpoint.
        score: Its mean return.
    """

    def __init__(self, run: Path) -> None:
        self._run, self.folder = run, run / "peak"
        self.step: int | None = None
        self.score = float("-inf")

    def on_evaluation(self, event: Event) -> None:
        if event.values["eval/return"] <= self.score:
            return
        self.step, self.score = None, event.values["eval/return"]
        shutil.rmtree(self.folder, ignore_errors=True)
        if checkpoint_of(self._run, event.step).exists():
            (self.folder / CHECKPOINTS).mkdir(parents=True)
            link(*(checkpoint_of(each, event.step) for each in (self._run, self.folder)))
            event.policy().save(self.folder / FINAL_POLICY)
            self.step = event.step

    def restore(self) -> None:
        """Leave the run with that checkpoint and that policy alone."""
        shutil.rmtree(self._run / CHECKPOINTS)
        for name in CHECKPOINTS, FINAL_POLICY:
            (self.folder / name).replace(self._run / name)
