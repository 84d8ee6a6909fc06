"""Refusing the keys that an agent would ignore, and a job that lacks what its agent needs."""

from tdlab.config.schema import Config, StopConfig
from tdlab.errors import TdlabError


def check_suits_agent(config: Config, agent: str) -> None:
    """`agent` is the name of its YAML file."""
    traits = config.agent.traits
    _check_use_of_log(config, agent)
    if ((config.env.num_envs or 1) > 1 or config.env.processes) and not traits.takes_parallel_envs:
        raise TdlabError(f"env.num_envs and env.processes are for the deep agents, not agent={agent}. Leave them out.")
    if config.env.native and not traits.takes_parallel_envs:
        raise TdlabError(f"env.native is for the deep agents, not agent={agent}. Leave it out.")
    if traits.needs_model and config.init_from is not None:
        raise TdlabError(f"init_from is for learners, and agent={agent} is a planner. Leave it out.")
    if traits.needs_model and config.stop != StopConfig():
        raise TdlabError(f"stop.* is for learners, and agent={agent} is a planner. Limit it with its own keys.")
    if not traits.needs_model and (config.simulator.kind != "exact" or config.simulator.function):
        raise TdlabError(f"simulator.* is for planners, and agent={agent} is a learner. Leave it out.")


def _check_use_of_log(config: Config, agent: str) -> None:
    env, data, traits = config.env, config.data, config.agent.traits
    if (data.path or env.absent) and not traits.takes_log:
        raise TdlabError(
            f"data.path and env=none are for the deep agents, such as agent=cql, and not for agent={agent}. A planner"
            " takes a log of finitely many states as env=log env.path=FILE."
        )
    if traits.is_offline and not data.path:
        raise TdlabError(
            f"agent={agent} learns from a log here. Give one: data.path=log.csv. tdlab collect writes one."
        )
    if env.absent and not traits.is_offline:
        raise TdlabError(f"agent={agent} needs an environment. With env=none, use agent=cql.")
    if traits.is_offline and ((env.num_envs or 1) > 1 or env.processes or env.native):
        raise TdlabError("An offline agent steps no environment. Leave out env.num_envs, env.processes and env.native.")
    if data.held_out and not env.absent:
        raise TdlabError("data.held_out goes with env=none. Here the environment evaluates the policy: leave it out.")
    if env.absent and traits.has_memory and (config.stop.eval_return, config.stop.patience) != (None, None):
        raise TdlabError(
            "stop.eval_return and stop.patience go by estimates from the log, and a policy with memory has none. Limit"
            " the run with steps or stop.seconds."
        )
    for key in "episodes", "final_episodes", "max_episode_steps", "truth", "video":
        if env.absent and getattr(config.eval, key):
            raise TdlabError(
                f"eval.{key} needs an environment, and with env=none the policy's value is estimated. Leave it out."
            )
