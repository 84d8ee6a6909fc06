"""A run's diagnosis: which checks are made, and what to try for each finding."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tdlab.config.schema import AgentConfig, Config
from tdlab.config.traits import Traits
from tdlab.diagnosis import checks
from tdlab.diagnosis.evidence import Evidence


class Finding(NamedTuple):
    name: str  # for programs; the two sentences may be reworded
    problem: str
    advice: str


_CHECKS: dict[str, Callable[[Evidence], str | None]] = {
    "flattened_rows": checks.flattened_rows,
    "no_better_than_random": checks.no_better_than_random,
    "best_was_much_better": checks.best_was_much_better,
    "overestimation": checks.overestimation,
    "still_improving": checks.still_improving,
}


def diagnose(run: Evidence) -> list[Finding]:
    """Empty for a run that gives no cause for concern."""
    unbounded = checks.unbounded_values(run) if run.logged_returns is None else None
    if unbounded:  # any other finding would only be a consequence
        return [Finding("unbounded_values", unbounded, _advice("unbounded_values", run.config))]
    endless = checks.endless_task(run) if run.logged_returns is None else None
    of_the_question = [Finding("endless_task", endless, _advice("endless_task", run.config))] if endless else []
    return of_the_question + ([] if checks.is_solved(run) else _of_the_learning(run))


def with_advice(findings: list[Finding], advice: Mapping[str, str | None]) -> list[Finding]:
    """Those that `advice` names get its words, or with None are left out."""
    pairs = ((each, advice.get(each.name, each.advice)) for each in findings)
    return [each._replace(advice=words) for each, words in pairs if words]


def _of_the_learning(run: Evidence) -> list[Finding]:
    if run.logged_returns is not None:  # the other checks are of an agent that explores
        worse = checks.worse_than_the_log(run)
        return [Finding("worse_than_the_log", worse, _nearer_to_the_log(run.config))] if worse else []
    if unreached := checks.unreached_goals(run):  # the other findings would only be its consequences
        return [Finding("unreached_goals", unreached, _advice("unreached_goals", run.config))]
    unrewarded = checks.no_reward(run)
    # With no reward to learn from, any other finding would only be a consequence.
    problems = {"no_reward": unrewarded} if unrewarded else {name: check(run) for name, check in _CHECKS.items()}
    findings = [Finding(name, problem, _advice(name, run.config)) for name, problem in problems.items() if problem]
    limits = _limits_of_online_learning(run.config.agent)
    if limits and (findings or checks.misses_a_known_goal(run)):
        problem = f"This agent is not expected to learn the task: {limits}."
        findings.append(Finding("online_learning", problem, "Use agent=dqn, which has none of these limits."))
    return findings


def diagnose_estimate(found: Mapping[str, Any], config: Config) -> list[Finding]:
    """For a run with no environment, from its off-policy estimate."""
    findings, logged = [], found["logged"]
    if not found["supported"]:
        advice = "Don't deploy the policy on this estimate. docs/guide/learning-from-a-log.md has a log's limits."
        findings.append(
            Finding("unsupported", f"The log can't support the estimate. {' '.join(found['warnings'])}", advice)
        )
    if found["interval"][1] < logged["interval"][0]:
        problem = f"The policy's estimate is {found['estimate']:.4g}, and the log's own is {logged['estimate']:.4g}."
        findings.append(Finding("worse_than_the_log", problem, _nearer_to_the_log(config)))
    return findings


def _nearer_to_the_log(config: Config) -> str:
    steps = {"cql": "Raise agent.rule_kwargs.alpha", "bcq": "Raise agent.rule_kwargs.threshold"}
    first = steps.get(str(config.agent.keys.get("rule")), "Use agent=cql")
    return f"{first}, and compare with agent=bc. Check that the features hold all that the logged decisions went by."


def _advice(name: str, config: Config) -> str:
    agent, longer = config.agent, f"steps={4 * config.steps}"
    explore = "keep exploring for longer"
    if isinstance(agent.keys.get("epsilon"), dict):
        explore = "explore more (raise agent.epsilon.end or agent.epsilon.fraction)"
    slower = "lower the learning rate"
    if isinstance(agent.keys.get("lr"), int | float):
        slower += f" (agent.lr={agent.keys['lr'] / 3:.2g})"
    if agent.traits.has_network:
        steadier = "slow the target network (lower agent.target.tau)"
        if not agent.keys.get("double", True):
            steadier = "use double Q-learning (agent.double=true)"
    else:
        steadier = "start from a lower agent.initial, or use agent=double_q_learning"
    deeper, remember = _other_parts(agent.traits)
    return {
        "unbounded_values": (
            "Lower gamma, as with gamma=0.99, which looks about 100 steps ahead. If the task really ends at its time"
            " limit, return terminated=True there, and put the time in the observation."
        ),
        "endless_task": "If the task goes on for ever, and the reward a step is what counts, use criterion=average.",
        "unreached_goals": "Use agent=her, which also learns from the goals that an episode did reach.",
        "flattened_rows": "Use agent=deepsets, which scores every row with one network.",
        "no_reward": (
            f"Check that the environment pays its reward. Then train for longer ({longer}), {explore}, allow longer"
            f" episodes (env.max_episode_steps), or add a reward for progress.{deeper}"
        ),
        "no_better_than_random": (
            f"Train for longer ({longer}), {slower}, or {explore}. Check that the observation holds what a decision"
            f" needs, and that gamma looks far enough ahead.{remember}"
        ),
        "best_was_much_better": (
            f"Use the best policy, with --best or tdlab.load(run, best=True). For steadier training, {slower}."
        ),
        "overestimation": f"Train for longer ({longer}), {slower}, lower gamma, or {steadier}.",
        "still_improving": f"Train for longer: resume this run with steps={2 * config.steps}, or start one with that.",
    }[name]


def _other_parts(traits: Traits) -> tuple[str, str]:
    """Sentences on deep exploration and on memory, unless the agent has them. One with other parts is to keep those."""
    ensemble, memory = "use agent=bootstrapped, which explores deeply", "use agent=drqn, which has memory"
    if traits.has_memory or traits.is_ensemble or traits.is_factored:
        ensemble = "add an ensemble, which explores deeply (agent.network.members=10)"
        memory = "add memory (agent.network.recurrent=lstm)"
    return (
        "" if traits.is_ensemble else f" If the reward lies behind a long, exact sequence of actions, {ensemble}.",
        "" if traits.has_memory else f" If a decision needs earlier observations, {memory}.",
    )


def _limits_of_online_learning(agent: AgentConfig) -> str | None:
    """For a deep agent that, like dqn_online, has nothing to steady its updates."""
    if not agent.traits.has_network or agent.traits.needs_parallel_envs:
        return None
    network, replay, target = (agent.keys.get(group) or {} for group in ("network", "replay", "target"))
    if replay.get("kind") != "none" or (target.get("every"), target.get("tau")) != (1, 1):
        return None
    limits = [
        "with no replay, it learns once from each of a stream of correlated transitions",
        "with no target network, its targets move with every update",
    ]
    if network.get("hidden") == [] and network.get("module") is None:
        limits.insert(0, "its Q-function is linear in the observation, which can't represent most tasks' values")
    return "; ".join(limits)
