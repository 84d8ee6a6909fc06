"""Building an agent's source, store, network and learner from its settings."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from dqn.acting.async_collector import AsyncCollector
from dqn.acting.collector import Collector, Envs
from dqn.acting.external_loop import EnvSpaces, ExternalLoop
from dqn.acting.guidance import Guide
from dqn.acting.intrinsic_reward import IntrinsicReward
from dqn.acting.ray_workers import RayWorkers
from dqn.acting.recorder import Recorder
from dqn.assembly.goals import read_goals
from dqn.assembly.parts import Parts
from dqn.assembly.self_play import check_suits_self_play, fitted_to_game
from dqn.devices import TorchGenerators
from dqn.errors import SettingError, check_choice, check_count
from dqn.learning.gain import Gain
from dqn.learning.hook import Hook
from dqn.learning.timetable import OfflineTimetable, Timetable
from dqn.learning.updater import Updater
from dqn.logs.cloning import penalty_for
from dqn.logs.dataset import Dataset
from dqn.logs.source import LogSource, fill
from dqn.networks.building import build_network, require_memory_for
from dqn.networks.context import Context
from dqn.networks.layers import noisy_layers
from dqn.networks.structure import structure_of
from dqn.plugins.plugin import Plugin
from dqn.replay.buffer import ReplayBuffer
from dqn.replay.hindsight import HindsightBuffer
from dqn.rules.choice import choose_rule, outputs_for
from dqn.settings import CRITERIA, IN_GAMES, UNDER_AVERAGE, Network, Settings
from dqn.settings.unused import refuse_unused_for_inputs
from dqn.spaces.actions import Grid, is_game
from dqn.spaces.observations import codes_in, input_shapes
from dqn.spaces.sets import layout_of

Source = Collector | AsyncCollector | ExternalLoop | LogSource


def assemble(
    env: Envs | RayWorkers | EnvSpaces | Dataset,
    keywords: Mapping[str, Any],
    defaults: Mapping[str, Any],
    *,
    steps: int,
    network: Network | Mapping[str, Any] | nn.Module | None,
    gamma: float,
    seed: int,
    device: str | torch.device,
    engine: str,
    action_grid: Grid,
    threads: int | None,
    demonstrations: Dataset | None,
    guide: Guide | None,
    criterion: str,
    new_agent: Callable[..., Any],
) -> Parts:
    """Build the parts from the arguments of `DQN`. Each part draws from a random generator of its own.

    `new_agent` is `DQN` itself, by which a log's own policy is cloned.
    """
    check_count("steps", steps)
    check_count("seed", seed, least=0, most=2**128)
    module = network if isinstance(network, nn.Module) else None
    if network is not None and module is None:
        keywords = {**keywords, "network": network}
    log = env if isinstance(env, Dataset) else demonstrations
    check_choice("criterion", criterion, CRITERIA)
    is_average = criterion == "average"
    usual = IN_GAMES if is_game(env) and keywords.get("q_lambda") is None else defaults
    settings = Settings.from_keywords(keywords, UNDER_AVERAGE if is_average else usual)
    settings = fitted_to_game(settings, env) if is_game(env) else settings
    settings = _with_room_for(log, settings, is_offline=isinstance(env, Dataset))
    if is_average:
        _check_suits_average(settings, has_log=log is not None)
    if module is not None and settings.rows.as_set:
        raise SettingError("rows.as_set has its own network. Leave your module out, or turn rows.as_set off.")
    collector_seed, store_seed, torch_seeds = np.random.SeedSequence(seed).spawn(3)
    initial_seed, update_seed = torch_seeds.generate_state(2).tolist()

    # The owner of a module may call it on raw observations, and read its outputs as Q-values.
    collector = _source(env, action_grid, settings, collector_seed, raw_by_default=module is not None)
    inputs, actions = input_shapes(collector.encoder.observations), collector.actions["n"]
    refuse_unused_for_inputs(settings, keywords, inputs)
    if collector.is_self_play:
        check_suits_self_play(settings, {"a log": log is not None, "a guide": guide, "criterion=average": is_average})
    buffer = _buffer(settings, collector, 1.0 if is_average else gamma, store_seed)
    gain, collector.may_terminate = Gain(buffer.store, settings.n_step) if is_average else None, not is_average
    if guide is not None:
        if not isinstance(collector, Collector | AsyncCollector):
            raise SettingError("A guide needs an environment that the agent steps itself.")
        collector.follow(guide, buffer)
    if log is not None:
        if module is None and _may_centre(log, settings):
            log, buffer.value_offset = log.centred(gamma)
        fill(buffer, collector, log, settings)
        if settings.built_in_rule == "CQL" and settings.rule_kwargs.get("alpha") is None:
            settings = replace(settings, rule_kwargs={**settings.rule_kwargs, "alpha": penalty_for(log, new_agent)})
    rule = choose_rule(settings)
    outputs = outputs_for(settings, rule)
    rows = settings.batch_size * (settings.replay.burn_in + settings.replay.length if settings.network.recurrent else 1)
    layout = layout_of(collector.encoder.observations)
    require_memory_for(settings.network, inputs, actions, outputs, rows, layout)
    build = partial(
        build_network, settings.network, inputs, actions, outputs, layout, codes_in(collector.encoder.observations)
    )
    # The release whose `defaults` these are had kernels for nothing more, and a resumed run keeps its engine.
    was_fused = len(inputs[0]) == 1 and settings.distribution.kind == "none" and not settings.network.noisy
    stays_on_torch = bool(defaults) and engine == "auto" and not was_fused
    engine = "torch" if stays_on_torch else engine
    with TorchGenerators(initial_seed, torch.device("cpu")).use():
        online = build() if module is None else module
        if settings.network.noisy and not noisy_layers(online):
            raise SettingError(
                "network.noisy is on, but network.module has no dqn.NoisyLinear. Add one, or turn it off."
            )
        hardware: dict[str, Any] = {"device": device, "engine": engine, "threads": threads}
        updater = Updater(online, buffer, settings, seed=update_seed, **hardware, _rule=rule, _guide=guide, _gain=gain)
    if stays_on_torch:
        updater.engine_reason = "as in the release that saved this state"
    if settings.network.recurrent or settings.network.members > 1:
        collector.context = Context(updater.online, collector.streams, collector.rng)
    timetable = (OfflineTimetable if settings.offline else Timetable)(settings, steps)
    hook = None
    if settings.hook is not None:
        hook = Hook(settings, steps, updater, build if module is None else None, buffer.rng)
    plugins = _acting_plugins(collector, settings) + ([hook.plugin] if hook else [])
    if isinstance(collector, Collector):
        collector.prepare(buffer, updater.q_values)
    built = structure_of(online) if module is None else None
    return Parts(collector, buffer, updater, timetable, settings, built, hook, plugins)


def _acting_plugins(collector: Source, settings: Settings) -> list[Plugin]:
    plugins = []
    if settings.exploration is not None and not isinstance(collector, LogSource):
        plugins.append(collector.explore_as(settings))
    if settings.intrinsic_reward is not None:
        collector.intrinsic_reward = IntrinsicReward(settings, collector.encoder, collector.actions, collector.rng)
        plugins.append(collector.intrinsic_reward.plugin)
    return plugins


def _source(
    env: Envs | RayWorkers | EnvSpaces | Dataset,
    action_grid: Grid,
    settings: Settings,
    seed: np.random.SeedSequence,
    *,
    raw_by_default: bool,
) -> Source:
    make: Callable[..., Source]
    if isinstance(env, Dataset):
        make = partial(LogSource, env)
    else:
        kind: Any = ExternalLoop if isinstance(env, EnvSpaces) else Collector
        kind = AsyncCollector if isinstance(env, RayWorkers) else kind
        make = partial(kind, env, action_grid=action_grid, factored=settings.factored, rows=settings.rows)
    observations, rewards = settings.normalize_observations, settings.normalize_rewards
    rewards = not raw_by_default if rewards is None else rewards
    return make(
        seed=seed,
        capacity=settings.replay.capacity if settings.q_lambda is None else settings.train_every,
        normalize_observations=bool(observations) if raw_by_default else observations,
        normalize_rewards=rewards and settings.distribution.kind != "categorical",  # its atoms are its scale
        exploration_repeat=settings.exploration_repeat,
        cut_traces=settings.cut_traces,
        reward_clip=settings.reward_clip,
        life_loss_ends=settings.life_loss_ends,
        time_limit_ends=settings.time_limit_ends,
    )


def _buffer(settings: Settings, source: Recorder, gamma: float, seed: np.random.SeedSequence) -> ReplayBuffer:
    """With λ-returns it holds one rollout. Sequences fold their own returns, so their steps needn't wait."""
    replay, n_step, streams = settings.replay, 1 if settings.network.recurrent else settings.n_step, source.streams
    if settings.q_lambda is not None:
        replay = replace(replay, capacity=settings.train_every)
    if settings.q_lambda and settings.train_every < 2 * streams:
        warnings.warn(
            f"A rollout of train_every={settings.train_every} has one step of most of the {streams:,}"
            f" environments, so q_lambda does nothing. Raise it, as to {16 * streams}.",
            RuntimeWarning,
            stacklevel=5,
        )
    sizes: dict[str, Any] = {"gamma": gamma, "n_step": n_step, "streams": streams, "seed": seed}
    buffer = (
        HindsightBuffer(source.features, settings, *read_goals(source, settings.hindsight), **sizes)
        if settings.hindsight.strategy
        else ReplayBuffer(source.features, replay, **sizes)
    )
    source.connect(buffer)
    if isinstance(buffer, HindsightBuffer):
        buffer.learn_a_prize_as_costs()
    return buffer


def _with_room_for(log: Dataset | None, settings: Settings, *, is_offline: bool) -> Settings:
    """Demonstrations come on top of the capacity, so the first of them leaves only after that many steps."""
    if settings.offline != is_offline:
        raise SettingError("offline goes with a log in place of the environment. tdlab.train takes one as data.")
    if log is None:
        return settings
    if settings.factored:
        raise SettingError("A log names whole actions, not their entries, so they can't be factored. Use agent=dqn.")
    if settings.rows.as_set:
        raise SettingError("A log has one row for each step, and no set of rows within it. Use agent=dqn or agent=cql.")
    if settings.replay.kind == "none":
        raise SettingError("Demonstrations go into the replay buffer, and this agent has none.")
    capacity = max(len(log), settings.batch_size) if is_offline else len(log) + settings.replay.capacity
    return replace(settings, replay=replace(settings.replay, capacity=capacity))


def _check_suits_average(settings: Settings, *, has_log: bool) -> None:
    if settings.distribution.kind != "none":
        raise SettingError(
            "Under criterion=average a return is an endless sum, whose spread grows without bound, so it has no"
            " distribution to learn. Use agent=dqn, or distribution.kind=none."
        )
    others = {"a log": has_log, "life_loss_ends": settings.life_loss_ends, "time_limit_ends": settings.time_limit_ends}
    others["hindsight"] = settings.hindsight.strategy is not None
    if any(others.values()):
        raise SettingError(f"criterion=average doesn't go with {max(others, key=others.__getitem__)}. Use a discount.")


def _may_centre(log: Dataset, settings: Settings) -> bool:
    """Where no episode terminates, a constant in the rewards is arbitrary, and must not dwarf their differences."""
    is_plain = (
        settings.network.module is None and settings.reward_clip is None and settings.normalize_rewards is not False
    )
    return settings.offline and settings.built_in_rule in ("CQL", "BCQ") and is_plain and not log.terminated.any()
