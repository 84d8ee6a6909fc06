import json

import numpy as np
import pytest
from gymnasium import spaces

import dqn
from dqn.spaces.actions import action_decoder, allowed_by, describe_actions

NESTED = spaces.Dict(a=spaces.Tuple((spaces.Discrete(2, start=1), spaces.Box(0, 1, (1,)))), b=spaces.MultiBinary(1))


def test_nested_actions_are_numbered_with_the_last_entry_changing_fastest():
    actions = json.loads(json.dumps(describe_actions(NESTED, [3])))
    decoded = list(map(action_decoder(actions), range(actions["n"])))
    assert all(map(NESTED.contains, decoded))
    flat = [(each["a"][0], each["a"][1].item(), each["b"].item()) for each in decoded]
    assert flat == [(first, second, third) for first in (1, 2) for second in (0, 0.5, 1) for third in (0, 1)]


@pytest.mark.parametrize("mask", [([0, 1], [1, 0, 1]), [0, 1, 1, 0, 1], [0, 0, 0, 1, 0, 1]])
def test_a_mask_may_go_by_part_by_axis_or_by_combination(mask):
    actions = describe_actions(spaces.Tuple((spaces.Discrete(2), spaces.Discrete(3))))
    assert np.flatnonzero(allowed_by(actions, mask)).tolist() == [3, 5]


def test_too_many_combinations_are_refused():
    with pytest.raises(dqn.SettingError, match="more than 100,000 actions"):
        describe_actions(spaces.Tuple([spaces.Discrete(100)] * 3))
