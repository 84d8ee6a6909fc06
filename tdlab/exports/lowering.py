"""The program of each kind of policy. This reaches into the policies' own parts."""

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dqn.policies.array_valuer import ArrayValuer
from dqn.policies.policy import Policy
from dqn.spaces.images import Description
from dqn.spaces.observations import codes_in
from dqn.spaces.scaling import LARGEST_SCALE
from dqn.spaces.sets import layout_of, whole_path
from tabular.policy import Policy as TablePolicy
from tabular.seen import SeenSpaces
from tdlab.errors import TdlabError
from tdlab.exports.actions import Actions
from tdlab.exports.inputs import Feature, Floats, Inputs, Part
from tdlab.exports.program import Program, SetReading
from tdlab.trees.policy import ForestPolicy
from tdlab.trees.trial_rows import random_rows

if TYPE_CHECKING:
    from tabular.spaces import Axis

MOST_NUMBERS = 10_000_000


def why_no_program(policy: Any) -> str | None:
    if isinstance(policy, Policy):
        if not isinstance(policy._network, ArrayValuer):
            return "its network is the user's own"
        return "its observations have an image" if policy._network.architecture.has_images else None
    if isinstance(policy, TablePolicy):
        size = len(policy.states) * (len(policy.actions) + (policy.horizon or 1))
        return (
            f"its table has {size:,} numbers, and source code may have {MOST_NUMBERS:,}"
            if size > MOST_NUMBERS
            else None
        )
    return None if isinstance(policy, ForestPolicy) else f"a {type(policy).__name__} is no network, forest or table"


def program_of(policy: Any) -> Program:
    if reason := why_no_program(policy):
        raise TdlabError(f"This policy can't be written as source code, since {reason}.")
    if isinstance(policy, Policy):
        return _of_network(policy)
    return _of_forest(policy) if isinstance(policy, ForestPolicy) else _of_table(policy)


def spaces_of(policy: Any) -> tuple[Inputs, Actions] | None:
    """Those of a built-in policy, whose observations may have images too."""
    if isinstance(policy, TablePolicy):
        return _table_inputs(policy), _table_actions(policy)
    columns = policy.columns if isinstance(policy, ForestPolicy) else getattr(policy, "_columns", None)
    if columns:
        return Inputs.of_table(columns), Actions.labelled(columns.actions)
    return (Inputs.of(policy._observations), Actions(policy._actions)) if isinstance(policy, Policy) else None


def _of_network(policy: Policy) -> Program:
    network, spaces = policy._network, spaces_of(policy)
    assert isinstance(network, ArrayValuer) and spaces  # noqa: PT018
    (inputs, actions), own, folded = spaces, network.architecture, network.folded
    reading = _set_reading(policy._observations, inputs)
    scaling = policy._scaling and (policy._scaling.shared if reading else policy._scaling)
    width = reading.layout.context + reading.layout.columns if reading else own.inputs[0][0]
    affine = np.repeat([[0.0], [1.0], [LARGEST_SCALE]], width, axis=1)
    if scaling:
        affine = np.array([scaling.mean, scaling.scale, np.minimum(scaling.limit, LARGEST_SCALE)])[:, :width]
    codes = [entry for entry, _ in codes_in(policy._observations)]
    affine[0, codes] = -1  # code 0 is for a category that was never seen
    constants, (centre, spread) = dict(folded.constants), np.repeat([[0.0], [1.0]], len(inputs.features), axis=1)

    def compute(ops: Any, features: Any, rows: Any, state: Any, step: Any) -> tuple[Any, Any]:
        return folded(
            ops, _encoded(ops, constants, "", features), reading and _encoded(ops, constants, "ROW_", rows), state
        )

    program = Program(
        *(inputs, actions, constants, compute, partial(_random, inputs.features, centre, spread)),
        reads_mask=policy._masked,
        scale=policy._value_scale,
        offset=policy._value_offset,
        state_size=own.state_size and own.state_size - own.actions + own.own_actions,
        set=reading,
        warn_of_float32=scaling.warn_of_lost_digits if scaling else lambda export: None,
    )
    embedded, first = inputs.columns.embedded if inputs.columns else [], 0
    for prefix, places in zip(("", "ROW_"), (program.places[0][None], program.places[1]), strict=True):
        features = program.features_at(places[:1].ravel())
        levels = [range(0) if each.name in embedded else _levels(each) for each in features]
        widths = np.array([len(each) or 1 for each in levels], int)
        mean, scale, limit = affine[:, first : first + widths.sum()]
        constants |= {f"{prefix}MEAN": mean, f"{prefix}SCALE": np.float32(scale), f"{prefix}LIMIT": np.float32(limit)}  # type: ignore[dict-item]
        if any(levels):
            constants[f"{prefix}SIZES"] = np.array(list(map(len, levels)), np.int32)
            constants[f"{prefix}LEVELS"] = np.array([level for each in levels for level in each or [0]], np.int32)
        starts, first = np.cumsum(widths) - widths, first + widths.sum()
        centre[places], spread[places] = mean[starts], 1 / np.where(scale > 0, scale, 1)[starts]
    return program


def _levels(feature: Feature) -> range:
    return range(len(feature.labels)) if feature.labels else feature.values or range(0)


def _encoded(ops: Any, constants: dict[str, NDArray], prefix: str, x: Any) -> Any:
    if f"{prefix}SIZES" in constants:
        x = ops.one_hot(x, constants[f"{prefix}SIZES"], constants[f"{prefix}LEVELS"])
    return ops.standardize(x, *(constants[prefix + name] for name in ("MEAN", "SCALE", "LIMIT")))


def _set_reading(observations: Description, inputs: Inputs) -> SetReading | None:
    layout, paths = layout_of(observations), [[*part.path, *part.within] for part in inputs.parts]
    if layout is None:
        return None
    own = observations["set"]
    context, tables = ([paths.index(whole_path(leaf)) for leaf in own[key]] for key in ("context", "columns"))
    return SetReading(layout, context, tables, own["extra"])


def _random(
    features: Sequence[Feature], centre: Floats, spread: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Numbers lie from a hundredth of their `spread` to ten times as far from their `centre`."""
    vectors = centre + spread * rng.standard_normal((count, len(features))) * np.logspace(-2, 1, count)[:, None]
    for at, feature in enumerate(features):
        if feature.values:
            vectors[:, at] = rng.integers(feature.values.start, feature.values.stop, count)
    return np.asarray(vectors)


def _of_forest(policy: ForestPolicy) -> Program:
    forest, columns = policy.forest, policy.columns
    # An unseen category is −1, so its entry goes before the others.
    tables = [np.zeros(0) if each.table is None else np.roll(each.table, 1) for each in forest.inputs]
    firsts = np.cumsum([0, *map(len, tables)])[:-1] + 1
    reading: dict[str, NDArray] = {
        "SOURCES": np.array([each.feature for each in forest.inputs], np.int32),
        "ORIGINS": np.array([each.origin if each.table is None else 0 for each in forest.inputs], float),
        "FIRSTS": np.where(list(map(len, tables)), firsts, -1).astype(np.int32),
        "TABLES": np.concatenate([*tables, [0]], dtype=np.float32, casting="unsafe"),
    }
    trees = {name.upper(): getattr(forest, name) for name in ("roots", "split", "threshold", "children", "value")}
    bias = forest.bias.astype(np.float32)

    def compute(ops: Any, features: Any, *_: Any) -> tuple[Any, Any]:
        if not len(forest.roots):
            return ops.part(bias, 0, len(bias)), None
        return ops.add(ops.sum_of_leaves(ops.tree_inputs(features, *reading.values()), *trees.values()), bias), None

    spaces, constants = (Inputs.of_table(columns), Actions.labelled(columns.actions)), reading | trees | {"BIAS": bias}
    return Program(
        *spaces, constants, compute, lambda count, _: random_rows(forest, columns, count), policy.masked, 1.0
    )


def _of_table(policy: TablePolicy) -> Program:
    """Ranks stand in for the Q-values, so that rounding changes no choice. The planned action ranks first."""
    inputs, plan, count = _table_inputs(policy), policy._arrays["policy"].clip(0), len(policy.actions)
    ranks = count - np.argsort(np.argsort(-policy.q, axis=1, kind="stable"), axis=1).astype(np.float32)
    constants: dict[str, NDArray] = {"RANKS": ranks, "PLAN": plan.T.astype(np.float32)}
    if policy._spaces:
        grid: Any = policy._spaces.low, policy._spaces.spans, np.array([axis.size for axis in policy._spaces.axes])
    else:
        grid = np.array([(inputs.parts[0].values[0] or range(1))[0]]), *np.full((2, 1), len(policy.states))
    draw: Any = partial(_random, inputs.features, grid[0] + grid[1] / 2, grid[1] / 4)
    if isinstance(policy._spaces, SeenSpaces):  # any other observation is past the last row, where the first state goes
        seen = policy._spaces.rows.astype(float)
        constants = {name: np.roll(each, -1, axis=0) for name, each in constants.items()} | {
            "STATES": seen.astype(np.float32)
        }
        draw = lambda count, rng: rng.choice(seen, count)  # noqa: E731
    elif _is_found_by_value(policy):
        constants["STATES"] = states = np.array(policy.states, np.float32).reshape(len(ranks), -1)
        constants |= {
            name: np.vstack([each, each[:1] * np.nan]) for name, each in constants.items() if each is not states
        }
        draw = lambda count, rng: rng.choice(np.array(policy.states, float).reshape(states.shape), count)  # noqa: E731
    else:
        constants |= {"LOW": grid[0] * 1.0, "SPAN": grid[1] * 1.0, "SIZES": grid[2].astype(np.int32)}

    def compute(ops: Any, features: Any, rows: Any, state: Any, step: Any) -> tuple[Any, Any]:
        if "STATES" in constants:
            cell = ops.find_row(features, constants["STATES"])
        else:
            cell = ops.cell(features, constants["LOW"], constants["SPAN"], constants["SIZES"])
        own = (ops.look_up(constants[name], cell, 0) for name in ("RANKS", "PLAN"))
        return ops.planned_first(*own, step if policy.horizon else 0), None

    return Program(inputs, _table_actions(policy), constants, compute, draw, policy.masked, horizon=policy.horizon or 0)


def _is_found_by_value(policy: TablePolicy) -> bool:
    """Whether the observations are the states' own numbers, with gaps between them."""
    if policy._spaces or not policy._observed or isinstance(policy.states, range):
        return False
    names = [each if isinstance(each, tuple) else (each,) for each in policy.states]
    return len(set(map(len, names))) == 1 and all(isinstance(entry, Real) for name in names for entry in name)


def _table_inputs(policy: TablePolicy) -> Inputs:
    states, spaces = policy.states, policy._spaces
    if _is_found_by_value(policy):
        return Inputs([Part((), np.shape(states[0]), [None] * int(np.size(states[0])))])
    if spaces is None:
        is_numbered = isinstance(states, range)
        values: Any = states if is_numbered else range(len(states))
        return Inputs([Part((), (), [values])], states=None if is_numbered else states)
    if spaces._shapes is None and len(spaces._paths) not in (1, len(spaces.axes)):
        raise TdlabError("This policy's file lacks the shapes of its observations. Resume its run to write a new one.")
    axes = iter([None if each.continuous else range(int(each.low), int(each.high) + 1) for each in spaces.axes])
    size = len(spaces.axes) // len(spaces._paths)
    shapes = spaces._shapes or [[size] if size > 1 else []] * len(spaces._paths)
    pairs = zip(spaces._paths, shapes, strict=True)
    return Inputs([Part(path, tuple(shape), [next(axes) for _ in range(math.prod(shape))]) for path, shape in pairs])


def _table_actions(policy: TablePolicy) -> Actions:
    if policy._spaces:
        return Actions(_described(policy._spaces._action_form, iter(policy._spaces._action_axes)))
    if isinstance(policy._numbers, range):
        return Actions(
            {"n": len(policy.actions), "start": policy._numbers.start},
            shown=None if isinstance(policy.actions, range) else policy.actions,
        )
    return Actions.labelled(policy._numbers)


def _described(form: Any, axes: Any) -> Description:
    """From `tabular`'s description of an action to that of `dqn`."""
    if isinstance(form, dict):
        keys, forms = (None, form["tuple"]) if "tuple" in form else map(list, zip(*form["dict"], strict=True))
        parts = [_described(each, axes) for each in forms]
        points = [
            axis for each in parts for axis in each.get("axes") or [[*range(each["start"], each["start"] + each["n"])]]
        ]
        return {"n": math.prod(map(len, points)), "axes": points, "keys": keys, "parts": parts}
    own: list[Axis] = [next(axes) for _ in range(1 if form is None else math.prod(form[0]))]
    if form is None:
        return {"n": own[0].size, "start": int(own[0].low)}
    points = [[axis.point(cell) for cell in range(axis.size)] for axis in own]
    return {"n": math.prod(map(len, points)), "axes": points, "shape": list(form[0]), "dtype": form[1]}
