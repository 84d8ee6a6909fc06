"""The observations on which an export is tried, and what the policy itself makes of them."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dqn.spaces.actions import MASK
from tdlab.errors import TdlabError
from tdlab.exports.inputs import Floats
from tdlab.exports.program import Program

_RANDOM, _EPISODE, _TOLERANCE = 200, 10, 1e-4  # the last of the largest Q-value


class Case(NamedTuple):
    """Its numbers are as float32 holds them. With memory, the cases are episodes, and one may be the `first`."""

    vector: Floats
    rows: int
    observation: Any
    mask: NDArray[np.bool_] | None
    step: int
    first: bool


class Answer(NamedTuple):
    choice: list[int]
    q: NDArray[np.floating] | None


def cases_for(program: Program, real: Sequence[Any]) -> list[Case]:
    """The real observations, and then random ones. Every other one has a random mask."""
    inputs, rng, cases = program.inputs, np.random.default_rng(0), []
    pairs = [(inputs.flat(each), min(inputs.row_count(each), inputs.rows)) for each in real]
    for vector in program.draw(_RANDOM, rng):
        pairs.append((vector, int(rng.integers(1, inputs.rows + 1)) if inputs.has_sequence else inputs.rows))
    own = [places for part, places in zip(inputs.parts, inputs.places, strict=True) if part.path[:1] == (MASK,)]
    for number, (exact, rows) in enumerate(pairs):
        vector, mask = exact.astype(np.float32).astype(float), None
        for places in own if number >= len(real) else ():
            vector[places] = (rng.random(places.shape) < 0.8) | (places == places.flat[0])
        if number % 2:
            mask = rng.random(program.actions.count) < 0.7
            mask[program.actions.bounds[:-1]] = True
        step = int(rng.integers(program.horizon or 1))
        cases.append(Case(vector, rows, inputs.observation(vector, rows), mask, step, number % _EPISODE == 0))
    return cases


def _asked(policy: Any, program: Program, case: Case, told: Answer | None) -> Answer | None:
    """None if the policy refuses it. A policy with memory is told what the export chose."""
    if case.first:
        policy.reset()
    how = {"mask": case.mask} if program.set else {}
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, FloatingPointError):
        q = None if program.scale is None else policy.q_values(case.observation, **how)
        action = policy.act(case.observation, mask=case.mask, **({"step": case.step} if program.horizon else {}))
        if program.state_size and told:
            policy.took(program.actions.action(told.choice))
        return Answer(program.actions.choice(action), q)
    return None


def largest_gap(policy: Any, program: Program, cases: Sequence[Case], answers: Iterator[Answer | None]) -> float:
    """Of a Q-value. The actions must be the same, unless the policy's own values of the two are as good as equal."""
    pairs = [(found, _asked(policy, program, case, found)) for case, found in zip(cases, answers, strict=True)]
    policy.reset()
    values = [own.q[np.isfinite(own.q)] for _, own in pairs if own and own.q is not None]
    allowed, gap = _TOLERANCE * max([program.scale or 0, *(np.abs(each).max(initial=0) for each in values)]), 0.0
    for found, own in pairs:
        is_same = (found and found.choice) == (own and own.choice)
        if found and own and found.q is not None and own.q is not None:
            legal = np.isfinite(found.q) & np.isfinite(own.q)
            gap = max(gap, float(np.abs(found.q[legal] - own.q[legal]).max(initial=0)))
            is_same = gap <= allowed and bool((own.q[own.choice] - own.q[found.choice] <= 2 * allowed).all())
        if not is_same:
            raise TdlabError("The export decides otherwise than the policy, so it was not written. Use tdlab.load.")
    return gap
