"""Opening the policy of a run, without running any code that the run names."""

import json
import os
import pkgutil
from pathlib import Path
from typing import cast

import safetensors

import dqn
from tdlab.errors import TdlabError, in_words
from tdlab.learner import Policy
from tdlab.runs.folder import BEST_POLICY, CONFIG, FINAL_POLICY


class UnfinishedRunError(TdlabError):
    """The run has a best policy, but no final one."""

    def __init__(self, run: Path | str, fix: str = "best=True loads its best one") -> None:
        super().__init__(f"The run in {run} has no final policy, as it did not finish. {fix}.")


def load(run: str | os.PathLike[str], *, best: bool = False, trust: bool = False) -> Policy:
    """The final policy of the run in the folder `run`, or its `best` one. It needs no environment.

    A run with a network, simulator, features or policy class of the user's own must import that, and needs `trust`.
    """
    path = policy_file(Path(run).expanduser(), best)
    name = _class_name(path)
    try:
        if name == "dqn.Policy":
            return dqn.Policy.load(path, trust=trust)
        if name == "tdlab.ForestPolicy":
            from tdlab.trees.policy import ForestPolicy

            return ForestPolicy.load(path)
        if name in ("tabular.Policy", "tabular.BeliefPolicy", "tabular.FrontPolicy", "tabular.Lookahead"):
            trusting = {"trust": trust} if name == "tabular.Lookahead" else {}
            return cast(Policy, pkgutil.resolve_name(name).load(path, **trusting))
    except ValueError as error:
        raise TdlabError(str(error)) from error
    except ImportError as error:
        raise TdlabError(
            f"Can't load {path}: {in_words(error)}. A network of the user's own needs PyTorch. Run `pip install torch`,"
            " or use `tdlab export` where it is installed: the ONNX file needs only onnxruntime."
        ) from error
    if not trust:
        raise TdlabError(f"Can't load {path}: it needs to import and run {name!r}. If you trust it, pass trust=True.")
    try:
        policy_class = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise TdlabError(f"Can't load {path}: its class {name!r} can't be imported ({in_words(error)}).") from error
    return cast(Policy, policy_class.load(path))


def policy_file(run: Path, best: bool) -> Path:
    path = run / (BEST_POLICY if best else FINAL_POLICY)
    if path.is_file():
        return path
    if (run / BEST_POLICY).is_file():
        raise UnfinishedRunError(run)
    if (run / CONFIG).is_file():
        raise TdlabError(f"The run in {run} has no {'best' if best else 'final'} policy: it has not saved one.")
    raise TdlabError(f"{run} is not a run's folder. Give the folder that holds {CONFIG} and {FINAL_POLICY}.")


def _class_name(path: Path) -> str:
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            return str(json.loads(file.metadata()["tdlab"])["class"])
    except (safetensors.SafetensorError, OSError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise TdlabError(f"{path} is damaged, or is not a tdlab policy ({in_words(error)}).") from error
