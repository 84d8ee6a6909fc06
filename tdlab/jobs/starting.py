"""One job: check its config, and then plan, train or resume."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from tdlab.config.kinds import Kind
from tdlab.config.request import Request
from tdlab.config.schema import Config
from tdlab.envs.making import env_name
from tdlab.envs.trial import checked_env
from tdlab.errors import TdlabError
from tdlab.learner import Watch
from tdlab.runs.folder import MODEL, Names, RunFolder, check_unused
from tdlab.runs.stored import StoredRun
from tdlab.training.run import Training


def run_job(
    request: Request, *, folder: Path | None = None, watch: Watch | None = None, threads: int | None = None
) -> None:
    """`folder` and a planner's `threads` apply where the config leaves them null."""
    if request.resume == "":
        raise TdlabError("resume needs a value: the folder of the run to go on with.")
    if request.resume is not None:
        resume_job(StoredRun(request.resume), request, request.overrides, watch)
        return
    config = request.config()
    if config.run_dir is not None:
        folder = Path(config.run_dir).expanduser()
    if folder is not None:
        check_unused(folder, [MODEL] if config.env.log else [])
    check_suits_kind(config, request.agent)
    config = replace(config, env=checked_env(config))
    names = Names(request.agent, request.env, env_name(config.env, request.env))
    if config.agent.kind.is_planner:
        from tdlab.planning.run import Planning  # imports tabular, which a deep run needn't wait for

        Planning(config, names, folder, watch, threads=config.threads or threads).run()
    else:
        Training(config, names, watch).start(folder)


def check_suits_kind(config: Config, agent: str) -> None:
    """Refuse the keys that an agent of this kind would ignore."""
    kind = config.agent.kind
    if ((config.env.num_envs or 1) > 1 or config.env.processes) and kind != Kind.DEEP_LEARNER:
        raise TdlabError(f"env.num_envs and env.processes are for the deep agents, not agent={agent}. Leave them out.")
    if kind.is_planner and config.init_from is not None:
        raise TdlabError(f"init_from is for learners, and agent={agent} is a planner. Leave it out.")
    if not kind.is_planner and (config.simulator.kind != "exact" or config.simulator.function):
        raise TdlabError(f"simulator.* is for planners, and agent={agent} is a learner. Leave it out.")


def resume_job(run: StoredRun, request: Request, overrides: Sequence[str], watch: Watch | None) -> None:
    config, changed = request.resumed(run, overrides)
    if config.agent.kind.is_planner:
        raise TdlabError(f"{run.path} is a planner's run, which has no checkpoints. Run its command again.")
    agent, env = run.choices["agent"], run.choices["env"]
    check_suits_kind(config, agent)
    with closing(RunFolder(run.path).locked()) as folder:
        result = run.result
        if (result.get("status"), result.get("steps")) != ("finished", config.steps):
            Training(config, Names(agent, env, env_name(config.env, env)), watch).resume(folder, result)
            return
    finished = f"{run.path} has finished its {config.steps:,} steps. To extend it, give more: steps={2 * config.steps}"
    if changed:
        raise TdlabError(f"{changed[0]} can't apply. {finished}\ntdlab eval scores its policy again.")
    print(finished)
