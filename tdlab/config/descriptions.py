"""A line about each key, for `--help` and the reference. That of a declared key comes from its declaration."""

from functools import cache

import dqn
from dqn.declaration import Declaration, declarations
from tdlab.config.kinds import Kind
from tdlab.config.schema import ConfigSchema
from tdlab.config.traits import traits_of

_EVERY_AGENT = {"_target_": "the agent's class or function", "_kind_": "which runner the agent gets"}
# The arguments of the built-in rules that an agent's file sets.
_OF_RULES = {
    "alpha": "the weight of CQL's penalty, where null follows from the log, or of Munchausen's log-policy",
    "tau": "the temperature of the rule's softmax",
    "clip": "tau times the log-policy is clipped below at minus this",
    "threshold": "the least probability of an action under the log's policy, relative to the highest",
    "samples": "the random quantile levels of each prediction",
    "target_samples": "the random quantile levels of each target",
}
# The keys of these agents are the arguments of their functions and classes in `tabular`.
_TABULAR = {
    "rule": "the update rule: q_learning, sarsa or expected_sarsa",
    "double": "use two tables, as in double Q-learning",
    "lr": "the step size of a first update; a bandit's null takes sample averages",
    "lr_decay": "the n-th update has the step size lr / n^lr_decay",
    "epsilon": "the probability of a random action",
    "initial": "every value at first; a high one is optimistic",
    "compiled": "use the compiled loop where the environment is a finite model",
    "runs": "independent learners, each on a testbed of its own",
    "ucb": "the weight of the upper confidence bound",
    "planner": "how it plans: value_iteration or policy_iteration",
    "replan_every": "environment steps between plans",
    "method": "how the policy is evaluated",
    "policy": "the policy: uniform, or the path of a table of states and actions",
    "processes": "the candidates that train at once; null is one for each core, up to 8",
    "ray_address": "the Ray cluster on which the candidates train: host:port, auto or local; null uses processes",
    "total_steps": "a limit on the steps of all candidates together, which steps sets if it is given",
    "tol": "the error to prove, or the change below which it is done",
    "max_iterations": "stop after this many, converged or not",
    "sweep": "how a sweep backs up: synchronous or in_place",
    "sweeps": "the sweeps of policy evaluation",
    "fraction": "the share of the states in each subset",
    "horizon": "the steps to plan for; null is the time limit",
    "time_limit": "the seconds to search for; null is no limit",
    "max_vectors": "the most alpha vectors of one step",
    "max_points": "the most points of a front",
    "order": "the objectives by importance",
    "thresholds": "how much of an objective is enough",
    "features": "the features: radial, polynomial or module:function",
    "centres": "the centres of radial features, on each axis",
    "width": "the width of a radial feature, in spacings of the centres",
    "degree": "the degree of polynomial features",
    "states": "the number of states that the values are fitted on",
    "samples": "the samples of each action in each state",
}


@cache
def declared_keys() -> dict[str, Declaration]:
    """Those of every job, and those of a deep agent."""
    return dict([*declarations(ConfigSchema()), *declarations(dqn.Settings(), "agent.")])


def describe_key(key: str, kind: Kind | None) -> str:
    """Empty for a key of the user's own agent, whose `kind` is None."""
    name, declared = key.removeprefix("agent."), declared_keys().get(key)
    has_network = kind is not None and traits_of(kind, {}).has_network
    if declared and (name == key or has_network or name.startswith("epsilon.")):
        return f"{declared.help} ({declared.limits})" if declared.choices else declared.help
    if kind == Kind.DEEP_LEARNER and name.startswith("rule_kwargs."):
        return _OF_RULES.get(name.removeprefix("rule_kwargs."), "")
    return _EVERY_AGENT.get(name) or ("" if kind is None else _TABULAR.get(name, ""))
