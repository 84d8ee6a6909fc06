"""Measuring a policy: by playing episodes, and against the exact answer where the model is known."""

from tdlab.evaluation.episodes import episode_seeds
from tdlab.evaluation.evaluator import evaluate

__all__ = ["episode_seeds", "evaluate"]
