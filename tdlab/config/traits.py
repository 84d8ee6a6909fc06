"""What an agent needs and gives. Outside the runners, the application asks this, and never for the agent's kind."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from tdlab.config.kinds import Kind


class Need(Enum):
    """What an agent is given to work on."""

    ENVIRONMENT = auto()
    LOG = auto()
    MDP = auto()
    SIMULATOR = auto()
    POMDP = auto()
    MOMDP = auto()


@dataclass(frozen=True)
class Traits:
    """The defaults are those of a user's own learner, of which nothing more is known."""

    needs: Need = Need.ENVIRONMENT
    needs_whole_numbers: bool = False  # where the observation space declares them
    needs_mask_at_reset: bool = False  # if steps give masks
    needs_parallel_envs: bool = False  # to decorrelate its experience, as it has no replay
    takes_parallel_envs: bool = False
    takes_log: bool = False  # alone, or as demonstrations
    is_quick_to_build: bool = False  # so that a sweep can try its settings
    chooses_an_agent: bool = False  # which then has traits of its own
    has_network: bool = False  # and with it the keys of dqn.Settings
    has_hindsight: bool = False
    # The policy that it gives:
    has_memory: bool = False
    is_ensemble: bool = False
    is_factored: bool = False
    reads_sets: bool = False
    values_are_returns: bool = False  # each Q-value estimates the return of a whole action, in the task's rewards

    @property
    def needs_model(self) -> bool:
        """Whether it plans, and so takes no steps, checkpoints or action masks."""
        return self.needs not in (Need.ENVIRONMENT, Need.LOG)

    @property
    def is_offline(self) -> bool:
        return self.needs is Need.LOG


_BY_KIND = {
    Kind.LEARNER: Traits(),
    Kind.TABLE_LEARNER: Traits(needs_whole_numbers=True, is_quick_to_build=True, values_are_returns=True),
    Kind.SEARCH: Traits(needs_mask_at_reset=True, takes_parallel_envs=True, chooses_an_agent=True),
    Kind.MDP_PLANNER: Traits(Need.MDP),
    Kind.SIMULATOR_PLANNER: Traits(Need.SIMULATOR),
    Kind.POMDP_PLANNER: Traits(Need.POMDP),
    Kind.MOMDP_PLANNER: Traits(Need.MOMDP),
}


def traits_of(kind: Kind, keys: Mapping[str, Any]) -> Traits:
    """Those of a deep agent follow from the `keys` of its YAML file."""
    if kind in _BY_KIND:
        return _BY_KIND[kind]
    network, is_factored = keys.get("network") or {}, bool(keys.get("factored"))
    changes_rewards = any(map(keys.get, ["reward_clip", "life_loss_ends", "time_limit_ends", "intrinsic_reward"]))
    return Traits(
        Need.LOG if keys.get("offline") is True else Need.ENVIRONMENT,
        needs_mask_at_reset=True,
        needs_parallel_envs=keys.get("q_lambda") is not None,
        takes_parallel_envs=True,
        takes_log=True,
        has_network=True,
        has_hindsight=bool((keys.get("hindsight") or {}).get("strategy")),
        has_memory=bool(network.get("recurrent")),
        is_ensemble=network.get("members", 1) != 1,
        is_factored=is_factored,
        reads_sets=bool((keys.get("rows") or {}).get("as_set")),
        values_are_returns=not (is_factored or changes_rewards),
    )
