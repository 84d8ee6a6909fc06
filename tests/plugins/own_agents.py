"""Planners and learners as a user might name and write them."""

from fractions import Fraction

from own_parts import Stubborn

import dqn
import tabular


def any_name(problem):
    return tabular.solve(problem)


def named_mdp(mdp):
    return tabular.solve(mdp)


def learner_named_mdp(mdp, *, action):
    return Stubborn(mdp, action=action)


def with_parts(env, *, part, label):
    assert (type(part), part, label) == (Fraction, 3, "${seed}")
    return Stubborn(env, action=1)


class Subclass(dqn.DQN):
    pass
