"""Modules that have moved since the first release."""

import pickle
from importlib import import_module

import pytest

import tabular


@pytest.mark.parametrize(
    ("module", "name"),
    [("model.mdp", "MDP"), ("model.from_rows", "tables_from_rows"), ("files.columns", "match_columns")],
)
def test_a_released_path_can_still_be_imported(module, name):
    assert callable(getattr(import_module(f"tabular.{module}"), name))


def test_a_pickled_model_that_names_the_released_paths_loads():
    mdp = tabular.MDP.from_transitions([("a", "stay", "a", 1, 1)], gamma=0.5)
    released = pickle.dumps(mdp, protocol=0).replace(b"tabular.arrays.", b"tabular.model.")
    assert b"tabular.model.tables" in released
    assert tabular.solve(pickle.loads(released)).start_value == pytest.approx(2)
