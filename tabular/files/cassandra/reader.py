"""A whole file. With `observations:` it is a POMDP, whatever its name ends in."""

import numpy as np

from tabular.arrays.from_rows import compact
from tabular.arrays.sensor import Sensor, possible_observations
from tabular.arrays.tables import Tables, owners
from tabular.errors import ModelError
from tabular.files.cassandra.preamble import Preamble
from tabular.files.cassandra.probabilities import ProbabilityTable
from tabular.files.cassandra.rewards import Rewards
from tabular.files.cassandra.statements import statements

SUFFIXES = (".pomdp", ".mdp")


def read_cassandra(text: str) -> tuple[Tables, Sensor | None]:
    """Parse a file. A reward that depends on the observation is replaced by its mean, which changes no value."""
    listed = list(statements(text))
    preamble = Preamble([each for each in listed if not each.fields])
    states, actions, observations = preamble.states, preamble.actions, preamble.observations
    moves = ProbabilityTable("T", preamble, states)
    rewards = Rewards(preamble)
    seen = ProbabilityTable("O", preamble, observations) if observations else None
    for statement in (each for each in listed if each.fields):
        table = {"T": moves, "O": seen, "R": rewards}[statement.keyword]
        if table is None:
            raise statement.fault("O needs a line `observations:`, with their names or their number.")
        table.add(statement)

    matrix = moves.matrix()
    sensor = Sensor(observations.names, seen.matrix()) if observations and seen else None
    state, action = np.divmod(owners(matrix.indptr), actions.size)
    places = [action, state, matrix.indices]
    if sensor and rewards.by_observation:
        outcome, observation, probability = possible_observations(sensor.matrix, matrix.indices * actions.size + action)
        shares = probability * rewards.at([*(each[outcome] for each in places), observation])
        paid = np.bincount(outcome, shares).astype(float)
    else:
        paid = rewards.at(places)
    first_pair = np.arange(states.size + 1, dtype=np.int32) * actions.size
    pairs = first_pair, np.tile(np.arange(actions.size, dtype=np.int32), states.size), np.zeros(matrix.shape[0])
    outcomes = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, paid
    tables = Tables(states.names, actions.names, *pairs, *outcomes, start=preamble.start, gamma=preamble.gamma)
    return compact(tables), sensor


def read_mdp(text: str) -> Tables:
    tables, sensor = read_cassandra(text)
    if sensor:
        raise ModelError("it has observations, so it is a POMDP. Use POMDP.load, whose `mdp` is fully observable.")
    return tables
