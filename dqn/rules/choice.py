"""From settings to the learning rule: a built-in one, or the user's own."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, cast

from dqn import rules
from dqn.errors import SettingError
from dqn.rules.interface import Rule, name_of
from dqn.settings import Outputs
from dqn.settings.agent import NAMED_RULES, Settings

# For each built-in rule, the values of distribution.kind that it can learn, and the degree of its loss.
BUILT_IN: dict[type, tuple[tuple[str, ...], int]] = {
    **dict.fromkeys([rules.QLearning, rules.QLambda, rules.Munchausen], (("none",), 2)),
    **dict.fromkeys([rules.CQL, rules.BCQ, rules.BehaviourCloning], (("none",), 0)),
    **dict.fromkeys([rules.IQN, rules.MunchausenIQN], (("implicit",), 1)),
    rules.QuantileRegression: (("quantile", "implicit"), 1),
    rules.C51: (("categorical",), 0),
}


def choose_rule(settings: Settings) -> Rule:
    """A class is instantiated with `rule_kwargs`, and a function gets them as keywords with each call."""
    given = _own_rule(settings.rule) if settings.has_own_rule else _built_in_rule(settings)
    if settings.has_own_rule and not inspect.isclass(given):
        rule = partial(given, **settings.rule_kwargs) if settings.rule_kwargs else given
    else:
        try:
            rule = given(**settings.rule_kwargs)
        except (TypeError, ValueError) as error:
            raise SettingError(
                f"The rule {name_of(given)} can't be built with rule_kwargs={settings.rule_kwargs}: {error}"
            ) from error
    kinds, _ = BUILT_IN.get(type(rule), ([settings.distribution.kind], 0))
    if settings.distribution.kind not in kinds:
        raise SettingError(f"The rule {name_of(rule)} needs distribution.kind={kinds[0]}.")
    if type(rule) is rules.QLambda and settings.q_lambda is None:
        raise SettingError("The rule QLambda learns from the λ-returns of a rollout. Set q_lambda.")
    return cast(Rule, rule)


def outputs_for(settings: Settings, rule: Rule) -> Outputs:
    """What the network must give for each action."""
    if isinstance(rule, rules.BCQ):
        return Outputs("constrained", atoms=2, threshold=rule.threshold)
    return Outputs(**vars(settings.distribution))


def _built_in_rule(settings: Settings) -> Callable[..., Rule]:
    """Its class, with those of `double`, `loss` and `kappa` that it has."""
    rule = getattr(rules, str(settings.built_in_rule))
    double = settings.double and settings.target.separate  # with one network, a second pass would change nothing
    shared = {"double": double, "loss": settings.loss, "kappa": settings.distribution.kappa}
    return partial(rule, **{each.name: shared[each.name] for each in fields(rule) if each.name in shared})


def _own_rule(rule: Any) -> Callable[..., Any]:
    try:
        found = pkgutil.resolve_name(rule) if isinstance(rule, str) else rule
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise SettingError(
            f"rule {rule!r} can't be imported ({type(error).__name__}: {error}). It must be one of"
            f" {', '.join(NAMED_RULES)}, or name a function or class, as my_module.my_rule, whose module is installed"
            " or in the working folder."
        ) from error
    if not callable(found):
        raise SettingError(f"rule {rule!r} names a {type(found).__name__}, not a function or class.")
    return cast(Callable[..., Any], found)
