"""The steps of a folded network in NumPy. An exported policy.py has copies of those that it needs.

A value is a vector, or a matrix with a row for each member of a set, each quantile level or each action.
"""

import math

import numpy as np


def dense(x: np.ndarray, weight: np.ndarray, bias: np.ndarray) -> np.ndarray:
    y: np.ndarray = x.dot(weight)
    y += bias
    return y


def layer_norm(x: np.ndarray, gain: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The weights before it have already subtracted the mean."""
    if x.ndim == 1:
        y: np.ndarray = x * (1 / math.sqrt(float(x.dot(x)) / len(x) + 1e-5))
    else:
        y = x / np.sqrt(np.add.reduce(x * x, axis=1, keepdims=True) / x.shape[1] + 1e-5)
    y *= gain
    y += shift
    return y


def relu(x: np.ndarray) -> np.ndarray:
    y: np.ndarray = np.maximum(x, 0.0)
    return y


def sigmoid(x: np.ndarray) -> np.ndarray:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * x))


def tanh(x: np.ndarray) -> np.ndarray:
    return np.asarray(np.tanh(x))


def add(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(a + b)


def subtract(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(a - b)


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(a * b)


def product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.asarray(rows.dot(matrix))


def part(x: np.ndarray, first: int, end: int) -> np.ndarray:
    return x[first:end]


def join(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Side by side. If `b` has rows, `a` goes before each."""
    if b.ndim == 1:
        return np.concatenate([a, b])
    both = np.empty((len(b), len(a) + b.shape[1]), np.float32)
    both[:, : len(a)], both[:, len(a) :] = a, b
    return both


def stack(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.concatenate([a, b])


def in_rows(x: np.ndarray, width: int) -> np.ndarray:
    return x.reshape(-1, width)


def look_up(table: np.ndarray, x: np.ndarray, entry: int) -> np.ndarray:
    return np.asarray(table[int(x[entry])])


def mean_of_rows(x: np.ndarray) -> np.ndarray:
    return np.asarray(np.add.reduce(x) / max(len(x), 1))


def pooled(x: np.ndarray) -> np.ndarray:
    """The mean and the maximum of rows that are not negative, and the logarithm of one more than their number."""
    mean, count = np.add.reduce(x) / max(len(x), 1), [math.log1p(len(x))]
    return np.concatenate([mean, np.maximum.reduce(x, initial=0), count], dtype=np.float32)


def expectation(logits: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """The mean of each row's distribution."""
    weights = np.exp(logits - np.maximum.reduce(logits, axis=-1, keepdims=True))
    return np.asarray(weights.dot(atoms) / np.add.reduce(weights, axis=-1))[..., None]


def likely_first(x: np.ndarray, least: float) -> np.ndarray:
    """A row has an action's value and its logit in the log. One more than `least` below the best logit ranks last."""
    values, logits = x[..., :1], x[..., 1:] - x[..., 1:].max(axis=-2, keepdims=True)
    lowest = np.where(logits >= least, values, np.inf).min(axis=-2, keepdims=True)
    return np.where(logits >= least, values, lowest + logits - 1)
