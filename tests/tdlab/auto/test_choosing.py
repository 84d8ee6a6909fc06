import numpy as np
import pytest

from tdlab.auto.from_log.candidates import Candidate, Kind
from tdlab.auto.from_log.choosing import Selection, Trial
from tdlab.evaluation.off_policy.problem import Value


def trial(name, kind, lead, *, covered):
    """Its standard error is about 0.14."""
    values = [Value(lead, np.array([0.1, -0.1]) * (-1) ** len(name) / np.sqrt(2), leaves_the_log=not covered)]
    return Trial(Candidate(name, None, kind), values, values)


@pytest.mark.parametrize(
    ("constant", "plan", "winner"),
    [
        ((0.0, True), (1.0, False), "plan"),
        ((0.5, True), (1.0, False), "always"),
        ((0.0, True), (0.2, False), "always"),
        ((5.0, False), (-0.1, True), "plan"),
    ],
)
def test_a_candidate_beyond_the_log_wins_only_by_far_and_where_no_other_is_ahead(constant, plan, winner):
    selection = Selection(None, None, 0.9, 0, 1, None)
    selection.trials = [
        trial("always", Kind.CONSTANT, constant[0], covered=constant[1]),
        trial("plan", Kind.LEARNED, plan[0], covered=plan[1]),
    ]
    assert selection.winner().candidate.name == winner
