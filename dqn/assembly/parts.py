"""Building an agent's collector, store, network and updater from its settings."""

import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from dqn.acting.collector import Collector, Envs
from dqn.acting.external_loop import EnvSpaces, ExternalLoop
from dqn.acting.recorder import Recorder
from dqn.devices import TorchGenerators
from dqn.errors import SettingError, check_count
from dqn.learning.updater import Updater
from dqn.logs.cloning import penalty_for
from dqn.logs.dataset import Dataset
from dqn.logs.source import LogSource, fill
from dqn.networks.building import build_network, require_memory_for
from dqn.networks.context import Members, Memory
from dqn.networks.ensemble import Ensemble
from dqn.networks.noisy import noisy_layers
from dqn.networks.q_network import QNetwork
from dqn.networks.recurrent import RecurrentNetwork, state_size
from dqn.networks.structure import Structure, structure_of, without_observing_hooks
from dqn.policies.policy import Policy
from dqn.policies.recurrent import RecurrentPolicy
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.rollout import Rollout
from dqn.replay.sequences import SequenceBuffer
from dqn.replay.store import Store
from dqn.rules.choice import choose_rule, outputs_for
from dqn.settings import Network, Settings
from dqn.settings.unused import refuse_unused_for_inputs
from dqn.spaces.actions import Grid
from dqn.spaces.observations import input_shapes


class Parts(NamedTuple):
    """What an agent consists of. `built` is the network's structure as `settings.network` built it, if that did."""

    settings: Settings
    collector: Collector | ExternalLoop | LogSource
    store: Store
    updater: Updater
    built: Structure | None
    value_offset: float  # what the network's values lack, in the environment's units

    def greedy_policy(self) -> Policy:
        """A policy with its own copy of the online network and of the observation statistics."""
        encoder, online = self.collector.encoder, self.updater.online
        module = deepcopy(online.module)
        if self.built is not None and structure_of(module) != self.built:
            with TorchGenerators(0, online.device).use():
                bare = without_observing_hooks(module, online.head, input_shapes(encoder.observations))
            if structure_of(bare) == self.built:
                module = bare
        return (RecurrentPolicy if self.settings.network.recurrent else Policy)(
            module,
            encoder.observations,
            self.collector.actions,
            self.settings.network if structure_of(module) == self.built else None,
            distribution=online.head.distribution,
            normalizer=encoder.normalizer.state_dict() if encoder.normalizer else None,
            value_scale=self.collector.reward_scale.value_scale,
            value_offset=self.value_offset,
            masked=encoder.mask_size > 0,
            threads=self.updater.threads,
            columns=self.collector.dataset.columns if isinstance(self.collector, LogSource) else None,
        )


def assemble(
    env: Envs | EnvSpaces | Dataset,
    keywords: Mapping[str, Any],
    defaults: Mapping[str, Any],
    *,
    network: Network | Mapping[str, Any] | nn.Module | None,
    gamma: float,
    seed: int,
    device: str | torch.device,
    engine: str,
    action_grid: Grid,
    threads: int | None,
    demonstrations: Dataset | None,
) -> Parts:
    """Build the parts from the arguments of `DQN`. Each part draws from a random generator of its own."""
    check_count("seed", seed, least=0, most=2**128)
    module = network if isinstance(network, nn.Module) else None
    if isinstance(module, RecurrentNetwork | Ensemble):
        raise SettingError("Give memory or an ensemble as settings in network, and its weights with start_from.")
    if network is not None and module is None:
        keywords = {**keywords, "network": network}
    settings = Settings.from_keywords(keywords, defaults)
    log = env if isinstance(env, Dataset) else demonstrations
    settings = _with_room_for(log, settings, is_offline=isinstance(env, Dataset))
    collector_seed, store_seed, torch_seeds = np.random.SeedSequence(seed).spawn(3)
    initial_seed, update_seed = torch_seeds.generate_state(2).tolist()

    normalize_observations, normalize_rewards = settings.normalize_observations, settings.normalize_rewards is not False
    if module is not None:  # its owner may call it on raw observations, and read its outputs as Q-values
        normalize_observations, normalize_rewards = bool(normalize_observations), bool(settings.normalize_rewards)
    collector = _source(env, action_grid, settings.factored)(
        seed=collector_seed,
        capacity=settings.replay.capacity if settings.q_lambda is None else settings.train_every,
        normalize_observations=normalize_observations,
        normalize_rewards=normalize_rewards and settings.distribution.kind != "categorical",  # its atoms are its scale
        exploration_repeat=settings.exploration_repeat,
        cut_traces=settings.cut_traces,
        reward_clip=settings.reward_clip,
        life_loss_ends=settings.life_loss_ends,
    )
    inputs, actions = input_shapes(collector.encoder.observations), collector.actions["n"]
    refuse_unused_for_inputs(settings, keywords, inputs)
    store = _build_store(settings, collector, gamma, store_seed)
    value_offset = 0.0
    if log is not None:
        if module is None and _may_centre(log, settings):
            log, value_offset = log.centred(gamma)
        _load(log, store, collector, settings)
    if settings.rule == "cql" and settings.rule_kwargs.get("alpha") is None and log is not None:
        settings = replace(settings, rule_kwargs={**settings.rule_kwargs, "alpha": penalty_for(log)})
    rule = choose_rule(settings, collector.actions)
    outputs = outputs_for(settings, rule)
    replay = settings.replay
    rows = settings.batch_size * (replay.burn_in + replay.length if settings.network.recurrent else 1)
    require_memory_for(settings.network, inputs, actions, outputs, rows)
    # The release whose `defaults` these are had kernels for nothing more, and a resumed run keeps its engine.
    was_fused = len(inputs[0]) == 1 and settings.distribution.kind == "none" and not settings.network.noisy
    stays_on_torch = bool(defaults) and engine == "auto" and not was_fused
    engine = "torch" if stays_on_torch else engine
    with TorchGenerators(initial_seed, torch.device("cpu")).use():
        online = build_network(settings.network, inputs, actions, outputs) if module is None else module
        if settings.network.noisy and not noisy_layers(online):
            raise SettingError(
                "network.noisy is on, but network.module has no dqn.NoisyLinear. Add one, or turn it off."
            )
        updater = Updater(
            online,
            store,
            settings,
            collector=collector,
            seed=update_seed,
            device=device,
            engine=engine,
            threads=threads,
            _rule=rule,
        )
    _give_context(collector, store, updater.online, settings)
    if stays_on_torch:
        updater.engine_reason = "as in the release that saved this state"
    return Parts(settings, collector, store, updater, structure_of(online) if module is None else None, value_offset)


def _source(
    env: Envs | EnvSpaces | Dataset, action_grid: Grid, factored: bool
) -> Callable[..., Collector | ExternalLoop | LogSource]:
    if isinstance(env, Dataset):
        return partial(LogSource, env)
    if isinstance(env, EnvSpaces):
        return partial(ExternalLoop, env, action_grid=action_grid, factored=factored)
    return partial(Collector, env, action_grid=action_grid, factored=factored)


def _with_room_for(log: Dataset | None, settings: Settings, *, is_offline: bool) -> Settings:
    """Demonstrations come on top of the capacity, so the first of them leaves only after that many steps."""
    if settings.offline != is_offline:
        raise SettingError("offline goes with a log in place of the environment. tdlab.train takes one as data.")
    if log is None:
        return settings
    if settings.network.recurrent or settings.factored:
        raise SettingError("A log can't be loaded for an agent with memory or with factored actions. Use agent=dqn.")
    if settings.replay.kind == "none":
        raise SettingError("Demonstrations go into the replay buffer, and this agent has none.")
    capacity = max(len(log), settings.batch_size) if is_offline else len(log) + settings.replay.capacity
    return replace(settings, replay=replace(settings.replay, capacity=capacity))


def _may_centre(log: Dataset, settings: Settings) -> bool:
    """Where no episode terminates, a constant in the rewards is arbitrary, and must not dwarf their differences."""
    is_plain = (
        settings.network.module is None and settings.reward_clip is None and settings.normalize_rewards is not False
    )
    return settings.offline and settings.rule in ("cql", "bcq") and is_plain and not log.terminated.any()


def _load(log: Dataset, store: Store, collector: Recorder, settings: Settings) -> None:
    """A return ends before an action that its mask denies, and with `cut_traces` before any, which may be random."""
    assert isinstance(store, ReplayBuffer)
    denied = False if log.masks is None else ~log.masks[np.arange(len(log)), 0, log.action]
    fill(store, collector, log, settings.cut_traces | denied, settings.reward_clip)
    if settings.offline:
        store.leave_transitions_out_of_state()


def _give_context(collector: Recorder, store: Store, online: QNetwork, settings: Settings) -> None:
    if isinstance(store, SequenceBuffer):
        collector.context = memory = Memory(online, collector.streams)
        store.live_states = memory.states
    elif settings.network.members > 1:
        collector.context = Members(online, collector.streams, collector.rng)


def _build_store(settings: Settings, collector: Recorder, gamma: float, seed: np.random.SeedSequence) -> Store:
    features, streams = collector.features, collector.streams
    if settings.network.recurrent:
        size = state_size(settings.network.recurrent, settings.network.memory, collector.actions["n"])
        return SequenceBuffer(
            features, size, settings.replay, gamma=gamma, n_step=settings.n_step, streams=streams, seed=seed
        )
    if settings.q_lambda is None:
        return ReplayBuffer(features, settings.replay, gamma=gamma, n_step=settings.n_step, streams=streams, seed=seed)
    if settings.q_lambda > 0 and settings.train_every < 2 * streams:
        warnings.warn(
            f"A rollout of train_every={settings.train_every} has one step of most of the {streams:,}"
            f" environments, so q_lambda does nothing. Raise it, as to {16 * streams}.",
            RuntimeWarning,
            stacklevel=4,
        )
    return Rollout(
        features,
        settings.train_every,
        q_lambda=settings.q_lambda,
        epochs=settings.epochs,
        gamma=gamma,
        streams=streams,
        seed=seed,
    )
