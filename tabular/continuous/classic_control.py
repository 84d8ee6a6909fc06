"""The equations of motion of Gymnasium's classic control, for many states at once and with no environment.

Each function takes the environment's constants, by their names there, and states and actions as columns.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.envs import classic_control

from tabular.arrays.tables import Floats
from tabular.errors import SpaceError

Moved = tuple[Any, Any, Any]  # the next states' columns, the rewards, and the ends


def _cart_pole(c: Any, state: Floats, action: Any) -> Moved:
    position, velocity, angle, angular_velocity = state
    push = (2 * action - 1) * c.force_mag + c.polemass_length * angular_velocity**2 * np.sin(angle)
    coupling = np.cos(angle)
    angular_acceleration = (c.total_mass * c.gravity * np.sin(angle) - coupling * push) / (
        c.length * (4 / 3 * c.total_mass - c.masspole * coupling**2)
    )
    next_velocity = velocity + c.tau * (push - c.polemass_length * coupling * angular_acceleration) / c.total_mass
    next_angular_velocity = angular_velocity + c.tau * angular_acceleration
    rates = (
        (velocity, angular_velocity) if c.kinematics_integrator == "euler" else (next_velocity, next_angular_velocity)
    )
    position = position + c.tau * rates[0]
    angle = angle + c.tau * rates[1]
    fell = (np.abs(position) > c.x_threshold) | (np.abs(angle) > c.theta_threshold_radians)
    return (
        (position, next_velocity, angle, next_angular_velocity),
        np.where(fell, -1.0, 0.0) if c._sutton_barto_reward else 1.0,
        fell,
    )


def _roll(c: Any, state: Floats, push: Any, gravity: float) -> tuple[Any, Any]:
    velocity = np.clip(state[1] + (push - gravity * np.cos(3 * state[0])), -c.max_speed, c.max_speed)
    position = np.clip(state[0] + velocity, c.min_position, c.max_position)
    velocity = np.where(position == c.min_position, np.maximum(velocity, 0), velocity)
    return (position, velocity), (position >= c.goal_position) & (velocity >= c.goal_velocity)


def _mountain_car(c: Any, state: Floats, action: Any) -> Moved:
    next_state, arrived = _roll(c, state, (action - 1) * c.force, c.gravity)
    return next_state, -1.0, arrived


def _throttled_mountain_car(c: Any, state: Floats, action: Any) -> Moved:
    next_state, arrived = _roll(c, state, np.clip(action, c.min_action, c.max_action) * c.power, 0.0025)
    return next_state, 100 * arrived - action**2 / 10, arrived


def _pendulum(c: Any, state: Floats, action: Any) -> Moved:
    angle = np.arctan2(state[1], state[0])
    angular_velocity = state[2]
    torque = np.clip(action, -c.max_torque, c.max_torque)
    cost = angle**2 + angular_velocity**2 / 10 + torque**2 / 1000
    angular_acceleration = (c.m * c.g * c.l / 2 * np.sin(angle) + torque) / (c.m * c.l**2 / 3)
    angular_velocity = np.clip(angular_velocity + c.dt * angular_acceleration, -c.max_speed, c.max_speed)
    angle = angle + c.dt * angular_velocity
    return (np.cos(angle), np.sin(angle), angular_velocity), -cost, False


def _acrobot(c: Any, state: Floats, action: Any) -> Moved:
    """One Runge–Kutta step of M(q) q̈ = forces, for the angles q at the shoulder and the elbow."""
    torque = np.take(c.AVAIL_TORQUE, action.astype(int))
    lever = c.LINK_MASS_2 * c.LINK_LENGTH_1 * c.LINK_COM_POS_2
    forearm = c.LINK_MASS_2 * c.LINK_COM_POS_2**2 + c.LINK_MOI
    arm = c.LINK_MASS_1 * c.LINK_COM_POS_1**2 + c.LINK_MASS_2 * c.LINK_LENGTH_1**2 + c.LINK_MOI
    arm_weight = 9.8 * (c.LINK_MASS_1 * c.LINK_COM_POS_1 + c.LINK_MASS_2 * c.LINK_LENGTH_1)

    def rates(point: Floats) -> Floats:
        shoulder, elbow, swing, bend = point
        total_inertia = arm + forearm + 2 * lever * np.cos(elbow)
        coupling_inertia = forearm + lever * np.cos(elbow)
        sag = 9.8 * c.LINK_MASS_2 * c.LINK_COM_POS_2 * np.sin(shoulder + elbow)
        twist = lever * np.sin(elbow)
        first = twist * bend * (bend + 2 * swing) - arm_weight * np.sin(shoulder) - sag
        second = torque - sag
        if c.book_or_nips != "nips":
            second = second - twist * swing**2
        angular_acceleration = np.array(
            [forearm * first - coupling_inertia * second, total_inertia * second - coupling_inertia * first]
        )
        return np.concatenate([point[2:], angular_acceleration / (total_inertia * forearm - coupling_inertia**2)])

    point = np.array([np.arctan2(state[1], state[0]), np.arctan2(state[3], state[2]), *state[4:]])
    derivatives = [rates(point)]
    for share in 0.5, 0.5, 1:
        derivatives.append(rates(point + share * c.dt * derivatives[-1]))
    shoulder, elbow, swing, bend = (
        point + c.dt * (derivatives[0] + 2 * derivatives[1] + 2 * derivatives[2] + derivatives[3]) / 6
    )
    up = np.cos(shoulder) + np.cos(shoulder + elbow) < -1
    speeds = np.clip(swing, -c.MAX_VEL_1, c.MAX_VEL_1), np.clip(bend, -c.MAX_VEL_2, c.MAX_VEL_2)
    return (np.cos(shoulder), np.sin(shoulder), np.cos(elbow), np.sin(elbow), *speeds), up - 1.0, up


class _System(NamedTuple):
    move: Callable[[Any, Floats, Any], Moved]
    constants: str
    angles: int = 0  # the state begins with a cosine and a sine of each


_TRACK = "max_speed min_position max_position goal_position goal_velocity"
_SYSTEMS = {
    "CartPoleEnv": _System(
        _cart_pole,
        "force_mag polemass_length total_mass gravity length masspole tau kinematics_integrator x_threshold"
        " theta_threshold_radians _sutton_barto_reward",
    ),
    "MountainCarEnv": _System(_mountain_car, f"{_TRACK} force gravity"),
    "Continuous_MountainCarEnv": _System(_throttled_mountain_car, f"{_TRACK} min_action max_action power"),
    "PendulumEnv": _System(_pendulum, "max_torque max_speed m g l dt", angles=1),
    "AcrobotEnv": _System(
        _acrobot,
        "AVAIL_TORQUE LINK_MASS_1 LINK_MASS_2 LINK_LENGTH_1 LINK_COM_POS_1 LINK_COM_POS_2 LINK_MOI MAX_VEL_1 MAX_VEL_2"
        " book_or_nips dt",
        angles=2,
    ),
}


class Physics:
    def __init__(self, name: str, constants: Mapping[str, Any]) -> None:
        self._name, self._system = name, _SYSTEMS[name]
        self._constants = SimpleNamespace(**{key: constants[key] for key in self._system.constants.split()})

    @classmethod
    def of(cls, env: Any) -> Self:
        """Read the constants of a classic control environment. A subclass is refused: its dynamics may differ."""
        name = type(env).__name__
        if (
            name not in _SYSTEMS
            or type(env) is not getattr(classic_control, name)
            or getattr(env, "torque_noise_max", False)
        ):
            raise SpaceError(f"{name} has no built-in simulator. Gymnasium's classic control has, without noise.")
        return cls(name, {key: np.asarray(getattr(env, key)).tolist() for key in _SYSTEMS[name].constants.split()})

    def __call__(self, states: Floats, actions: Any) -> Moved:
        next_state, reward, end = self._system.move(self._constants, states.T, actions.ravel().astype(float))
        return np.column_stack(next_state), reward, end

    def settle(self, states: Floats) -> Floats:
        """Project states onto the valid ones, whose cosine and sine belong to one angle."""
        pairs = 2 * self._system.angles
        radius = np.hypot(states[:, 0:pairs:2], states[:, 1:pairs:2])
        return np.column_stack([states[:, :pairs] / radius.repeat(2, axis=1), states[:, pairs:]])

    def stored(self) -> dict[str, Any]:
        return {"name": self._name, "constants": vars(self._constants)}
