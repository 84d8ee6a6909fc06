"""Refusing the keys that an agent would ignore, and a job that lacks what its agent needs."""

from inspect import signature

from dqn.acting.ray_cluster import LOCAL, check_address, has_ray
from tdlab.config.checks import setting_errors
from tdlab.config.schema import CompareConfig, Config, OtherEnvConfig, RayConfig, StopConfig
from tdlab.config.targets import import_target
from tdlab.errors import TdlabError, needs_extra

_PLAY_GAMES = ("tdlab.auto", "tabular.TDControl", "tabular.solve", "tabular.value_iteration")  # and the deep agents


def check_suits_agent(config: Config, agent: str) -> None:
    """`agent` is the name of its YAML file."""
    traits = config.agent.traits
    _check_use_of_log(config, agent)
    _check_comparison(config, agent)
    _check_ray_workers(config, agent)
    if config.env.self_play:
        _check_game(config, agent)
    if traits.chooses_an_agent:
        _check_search(config, agent)
    if config.criterion == "average" and not _takes_criterion(config):
        raise TdlabError(
            f"agent={agent} has no criterion=average. Plan with agent=solve, value_iteration or policy_iteration, or"
            " learn with agent=q_learning or agent=dqn."
        )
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


def _check_ray_workers(config: Config, agent: str) -> None:
    env, ray, traits = config.env, config.env.ray, config.agent.traits
    if not ray.workers:
        if ray != RayConfig():
            candidates = " For the candidates' cluster, set agent.ray_address." if traits.chooses_an_agent else ""
            raise TdlabError(f"The env.ray.* keys are for Ray workers. Say how many: env.ray.workers=8.{candidates}")
        return
    if not traits.takes_parallel_envs or traits.is_offline:
        raise TdlabError(
            f"env.ray.workers is for the deep agents that step environments, not agent={agent}. Leave it out."
        )
    reasons = {
        f"env.num_envs={env.num_envs}": (env.num_envs not in (None, ray.workers), "each worker steps one copy"),
        "env.processes": (env.processes, "each worker is a process already"),
        "env.native": (env.native, "each worker steps a separate copy"),
        "env.single": (env.single, "the workers and the evaluation each need a copy"),
        "deterministic=true": (config.deterministic, "steps arrive in any order, so the run is not bit-exact"),
    }
    for name, (is_given, why) in reasons.items():
        if is_given:
            raise TdlabError(f"{name} doesn't go with env.ray.workers={ray.workers}, since {why}. Leave one out.")
    _check_cluster("env.ray.address", ray.address, needed_by="env.ray.workers")


@setting_errors()
def _check_cluster(key: str, address: object, *, needed_by: str) -> None:
    check_address(key, address)
    if not has_ray():
        raise needs_extra(needed_by, "ray")


def _check_game(config: Config, agent: str) -> None:
    env, traits = config.env, config.agent.traits
    if traits.has_memory or not (traits.has_network or config.agent.target in _PLAY_GAMES):
        shared = ": one memory would show each player what the other saw" * traits.has_memory
        raise TdlabError(
            f"agent={agent} can't play both sides of a game{shared}. Learn by self-play with agent=dqn or"
            " agent=q_learning, solve a small game with agent=solve, or leave it to agent=auto."
        )
    reasons = {
        "A guide": (config.guide is not None, "it is judged by returns, which add up to 0. Give it as the baseline"),
        "data.path": (config.data.path, "a log has the steps of one player. Leave it out"),
        "criterion=average": (config.criterion == "average", "a game ends. Leave it out"),
        "env.frame_stack": (env.frame_stack > 1, "it would show each player what the other saw. Leave it out"),
        "env.masks=false": (env.masks is False, "the masks say which moves are legal. Leave it out"),
        "env.weights": (env.weights is not None, "a game has one reward. Leave it out"),
    }
    for name, (is_given, why) in reasons.items():
        if is_given:
            raise TdlabError(f"{name} doesn't go with self-play, since {why}.")


def _check_search(config: Config, agent: str) -> None:
    keys = config.agent.keywords
    address = keys.pop("ray_address", None)
    if address is not None:
        _check_cluster("agent.ray_address", address, needed_by="agent.ray_address")
        if config.env.ray.address not in (LOCAL, address):
            raise TdlabError("agent.ray_address and env.ray.address name two clusters. Leave one out.")
    for key, value in keys.items():
        if key not in ("processes", "total_steps"):
            raise TdlabError(
                f"agent={agent} chooses agent.{key} itself. It takes agent.processes, agent.total_steps and"
                " agent.ray_address."
            )
        if value is not None and (type(value) is not int or value < 1):
            raise TdlabError(f"agent.{key} must be a whole number from 1, or null, not {value!r}.")
    given = {
        "init_from": config.init_from,
        "stop.eval_return": config.stop.eval_return,
        "stop.patience": config.stop.patience,
    }
    for key in (key for key, value in given.items() if value is not None):
        raise TdlabError(f"{key} is for one learner, and agent={agent} trains several. Limit it with stop.seconds.")


def _check_search_on_a_log(config: Config, agent: str) -> None:
    if not (config.data.path and config.env.absent):
        raise TdlabError(f"agent={agent} takes an environment or a log. For a log, give env=none data.path=log.csv.")
    if not config.data.held_out:
        raise TdlabError(f"agent={agent} judges its choice on held-out episodes, so data.held_out must be above 0.")
    unused = {"guide": config.guide, "criterion=average": config.criterion == "average"}
    unused["agent.processes"] = config.agent.keywords.get("processes")
    unused["agent.ray_address"] = config.agent.keywords.get("ray_address")
    for name in (key for key, value in unused.items() if value):
        raise TdlabError(
            f"{name} has no effect on agent={agent} with a log. Leave it out. stop.seconds limits the time."
        )


def _takes_criterion(config: Config) -> bool:
    """A deep agent is not imported yet, and says itself what it can't do."""
    traits = config.agent.traits
    return (
        traits.has_network
        or traits.chooses_an_agent
        or "criterion" in signature(import_target(config.agent.target)).parameters
    )


def _check_comparison(config: Config, agent: str) -> None:
    traits = config.agent.traits
    if config.guide is not None and (traits.needs_model or traits.is_offline):
        raise TdlabError(f"A guide helps a learner to explore, and agent={agent} never does. Give it as the baseline.")
    if config.guide is not None and config.env.native:
        raise TdlabError("A guide needs separate copies of the environment. Leave env.native out.")
    if config.baseline is None and config.compare != CompareConfig():
        raise TdlabError("compare.* limits the comparison with a baseline. Give one: baseline=my_module.my_rule")
    others = [key for key in ("eval_env", "test_env") if getattr(config, key) != OtherEnvConfig()]
    if config.env.absent and config.compare != CompareConfig():
        raise TdlabError("compare.* limits the episodes that are played, and this run has only a log. Leave it out.")
    if config.env.absent and (others or (config.baseline is not None and traits.has_memory)):
        raise TdlabError(
            f"{[*others, 'baseline'][0]} goes with an environment to play in, and this run has only a log. Add a"
            " simulator, as with env=gym env.id=my_module:MyEnv. Without one, the run is compared with the log itself."
        )
    if config.env.log and config.baseline is not None and not (config.test_env.id or config.eval_env.id):
        raise TdlabError(
            "A model that is estimated from a log flatters the policy that comes from it, so it can't judge a"
            " baseline. Give a simulator for that: test_env.id=my_module:MyEnv"
        )


def _check_use_of_log(config: Config, agent: str) -> None:
    env, data, traits = config.env, config.data, config.agent.traits
    if traits.chooses_an_agent and (data.path or env.absent):
        _check_search_on_a_log(config, agent)
    elif (data.path or env.absent) and not traits.takes_log:
        raise TdlabError(
            f"data.path and env=none are for the deep agents and agent=auto, and not for agent={agent}. A planner"
            " takes a log of finitely many states as env=log env.path=FILE."
        )
    if traits.is_offline and not data.path:
        raise TdlabError(
            f"agent={agent} learns from a log here. Give one: data.path=log.csv. tdlab collect writes one."
        )
    if env.absent and not (traits.is_offline or traits.chooses_an_agent):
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
