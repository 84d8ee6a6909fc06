"""One job: check its config, and plan, train or resume."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from tdlab.config.checks import typed_config
from tdlab.config.resuming import changes, resumed_config
from tdlab.config.schema import Config
from tdlab.config.targets import is_deep, is_planner
from tdlab.envs.making import env_name
from tdlab.errors import TdlabError
from tdlab.learner import Watch
from tdlab.runs.folder import MODEL, Names, RunFolder, check_unused
from tdlab.runs.stored import StoredRun
from tdlab.training.run import Training


def run_job(
    composed: DictConfig,
    *,
    agent: str,
    env: str,
    folder: Path | None = None,
    overrides: Sequence[str] = (),
    watch: Watch | None = None,
    threads: int | None = None,
) -> None:
    """`agent` and `env` name the choices. `folder` and a planner's `threads` are for a config that has none."""
    if composed.get("resume") == "":
        raise TdlabError("resume needs a value: the folder of the run to go on with.")
    if composed.get("resume") is not None:
        resume_job(StoredRun(composed.resume), composed, overrides, watch)
        return
    config = typed_config(composed)
    if config.run_dir is not None:
        folder = Path(config.run_dir).expanduser()
    if folder is not None:
        check_unused(folder, [MODEL] * config.env.log)
    names = Names(agent, env, env_name(config.env, env))
    check_parallel(config, agent)
    if not is_planner(config):
        Training(composed.agent, config, resolved_config(composed), names, watch).start(folder)
    elif config.init_from is not None:
        raise TdlabError(f"init_from is for learners, and agent={agent} is a planner. Leave it out.")
    else:
        from tdlab.planning.run import Planning  # imports tabular, which a deep run needn't wait for

        config.threads = config.threads or threads
        Planning(config, resolved_config(composed), names, folder, watch).run()


def check_parallel(config: Config, agent: str) -> None:
    if ((config.env.num_envs or 1) > 1 or config.env.processes) and not is_deep(config):
        raise TdlabError(f"env.num_envs and env.processes are for the deep agents, not agent={agent}. Leave them out.")


def resume_job(run: StoredRun, composed: DictConfig, overrides: Sequence[str], watch: Watch | None) -> None:
    composed = resumed_config(run, composed, overrides)
    resolved = resolved_config(composed)
    with closing(RunFolder(run.path).locked()) as folder:
        folder.use_kept_inputs(composed)
        config = typed_config(composed)
        if is_planner(config):
            raise TdlabError(f"{run.path} is a planner's run, which has no checkpoints. Run its command again.")
        result = run.result
        if (result.get("status"), result.get("steps")) == ("finished", config.steps):
            finished = (
                f"{run.path} has finished its {config.steps:,} steps. To extend it, give more: steps={2 * config.steps}"
            )
            if changed := [each for each in overrides if changes(each, run, composed)]:
                raise TdlabError(f"{changed[0]} can't apply. {finished}\ntdlab eval scores its policy again.")
            print(finished)
            return
        agent, env = run.choices["agent"], run.choices["env"]
        Training(composed.agent, config, resolved, Names(agent, env, env_name(config.env, env)), watch).resume(
            folder, result
        )


def resolved_config(composed: DictConfig) -> dict[str, Any]:
    """A run keeps nothing of the search that it may be part of."""
    resolved = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))
    return {key: value for key, value in resolved.items() if key != "search"}
