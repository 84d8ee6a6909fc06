"""An agent's parts in words, for a run to print."""

from torch import nn

from dqn.acting.async_collector import AsyncCollector
from dqn.acting.collector import Collector
from dqn.assembly.parts import Parts
from dqn.networks.layers import noisy_layers
from dqn.networks.module import MLP, QModule
from dqn.plugins.plugin import name_of
from dqn.replay.hindsight import HindsightBuffer
from dqn.rules import CQL
from dqn.rules.interface import Rule
from dqn.schedules import Schedule
from dqn.settings import Replay, Settings, Target
from dqn.spaces.set_reading import set_in_words


def describe_agent(parts: Parts) -> dict[str, str]:
    settings, updater = parts.settings, parts.updater
    lines = {"engine": f"{updater.engine} on {updater.online.device} ({updater.engine_reason})"}
    environments = _environments(parts)
    if environments:
        lines["environments"] = environments
    if settings.rows.as_set:
        lines["rows"] = set_in_words(parts.collector.encoder.observations, parts.collector.actions)
    exploration = f"epsilon {_schedule(settings.epsilon)}"
    own = {plugin.role.key: plugin.name for plugin in parts.plugins}
    if "exploration" in own:
        exploration = f"{own.pop('exploration')}, given {exploration}"
    elif settings.exploration_repeat > 1:
        exploration += f", a random action lasts up to {settings.exploration_repeat:,} steps"
    lines |= {
        "network": _network(updater.online.module),
        "normalized": _normalized(parts),
        "TD target": _td_target(settings, updater.rule),
        "target network": _target(settings.target),
        "replay": _replay(settings.replay),
        "optimizer": _optimizer(settings, updater.optimizer.name if updater.optimizer else None),
        "updates": _updates(settings),
        "exploration": f"noisy layers, {exploration}" if noisy_layers(updater.online.module) else exploration,
    }
    lines |= {key.replace("_", " "): name for key, name in own.items()}
    if parts.buffer.own:
        lines["replay"] = lines["replay"].replace("uniform", f"the sampler {parts.buffer.own.plugin.name}")
    if isinstance(parts.buffer, HindsightBuffer):
        goals = f"{settings.hindsight.strategy} goals for {settings.hindsight.share:.0%} of the samples"
        lines["hindsight"] = f"{goals}, {parts.buffer.task.in_words()}"
    if settings.offline:
        lines["updates"] = f"one a step, in batches of {settings.batch_size:,}"
        del lines["exploration"]
    if settings.network.recurrent:
        replay = settings.replay
        lines["replay"] += f", as sequences of {replay.length:,} steps after a burn-in of {replay.burn_in:,}"
    if settings.network.members > 1 and not settings.offline:
        lines["exploration"] = f"one member an episode, {lines['exploration']}"
    if isinstance(updater.rule, CQL):
        lines["penalty"] = f"alpha {updater.rule.alpha:g}"
    if settings.built_in_rule == "BehaviourCloning":
        del lines["TD target"], lines["target network"]
        lines["loss"] = "cross-entropy with the logged action"
    return lines


def _environments(parts: Parts) -> str:
    collector, words = parts.collector, []
    if collector.is_self_play:
        words.append("self-play")
    if collector.streams > 1:
        words.append(f"{collector.streams:,} in parallel")
    if isinstance(collector, Collector | AsyncCollector):
        words += collector.describe()
    if "factored" in collector.actions:
        words.append(f"actions of {len(collector.actions['axes']):,} entries, each chosen by itself")
    elif "axes" in collector.actions:
        words.append(f"{collector.actions['n']:,} combined actions")
    if parts.settings.q_lambda is not None:
        words.append(f"{parts.settings.train_every / collector.streams:.3g} steps each in a rollout")
    if collector.encoder.mask_size:
        words.append("masked actions")
    return ", ".join(words)


def _normalized(parts: Parts) -> str:
    collector, words = parts.collector, []
    if collector.encoder.normalizer:
        words.append("observations")
    if parts.buffer.store.reward_scale.is_on:
        words.append("rewards")
    return " and ".join(words) or "nothing"


def _optimizer(settings: Settings, own: str | None) -> str:
    name = own or {"adam": "Adam", "sgd": "SGD"}[settings.optimizer]
    clipping = "no clipping" if settings.max_grad_norm is None else f"gradient clipped at {settings.max_grad_norm:g}"
    return f"{name}, lr {_schedule(settings.lr_scale, settings.lr)}, {clipping}"


def _updates(settings: Settings) -> str:
    burst = f"{settings.updates:,}"
    if settings.replay.kind == "none":
        burst = "each transition once" if settings.epochs == 1 else f"each transition {settings.epochs:,} times"
    words = f"{burst} in batches of {settings.batch_size:,}, every {_count(settings.train_every, 'step')}"
    return words if settings.precision == "float32" else f"{words}, in {settings.precision}"


def _td_target(settings: Settings, rule: Rule) -> str:
    distribution, words = settings.distribution, []
    if settings.rule is not None:
        words.append(f"the rule {name_of(rule)}")
    elif settings.q_lambda is None:
        words.append("double Q" if getattr(rule, "double", False) else "Q-learning")
    n_step = 1 if settings.offline and settings.cut_traces else settings.n_step
    words.append(f"{n_step}-step" if settings.q_lambda is None else f"Q(lambda={settings.q_lambda:g})")
    if settings.cut_traces and (n_step > 1 or settings.q_lambda):
        words.append("cut at random actions")
    if distribution.kind == "categorical":
        ends = ("auto" if end is None else f"{end:g}" for end in (distribution.low, distribution.high))
        words.append(f"{distribution.atoms} atoms from {' to '.join(ends)}")
    elif distribution.kind == "quantile":
        words.append(f"{distribution.atoms} quantiles")
    elif distribution.kind == "implicit":
        words.append(f"implicit quantiles, {distribution.atoms} for acting")
    elif not settings.has_own_rule:
        words.append(f"{getattr(rule, 'loss', settings.loss)} loss")
    if settings.reward_clip is not None:
        words.append(f"rewards clipped at {settings.reward_clip:g}")
    if settings.life_loss_ends:
        words.append("ends at a lost life")
    if settings.time_limit_ends:
        words.append("ends at the time limit")
    return ", ".join(words)


def _count(number: int, unit: str) -> str:
    return unit if number == 1 else f"{number:,} {unit}s"


def _schedule(schedule: Schedule, scale: float = 1.0) -> str:
    if schedule.start == schedule.end or schedule.fraction == 0:
        return f"{scale * schedule.end:g}"
    span = f" over {schedule.fraction:.0%} of the run" if schedule.fraction < 1 else ""
    return f"{scale * schedule.start:g} to {scale * schedule.end:g}{span}"


def _network(network: nn.Module) -> str:
    words = [type(network).__name__]
    if isinstance(network, QModule) and type(network) in (MLP, QModule):
        own = network.architecture
        words = [type(network.encoder).__name__] if own.own_encoder else [design.name for design in own.designs]
        if own.rows:
            words.append(f"Deep Sets {'x'.join(map(str, own.hidden))}")
        if not words and not own.recurrent and own.members == 1:
            words.append("MLP " + "x".join(map(str, own.hidden)) if own.hidden else "linear")
        if own.codes:
            words.append(f"embeddings of {sum(count - 1 for _, count in own.codes):,} categories")
        if own.recurrent:
            words.append(f"{own.recurrent.upper()} of {own.memory:,} units")
        if own.members > 1:
            words.append(f"{own.members:,} MLPs, priors scaled by {own.prior_scale:g}")
        if own.layer_norm and own.upper:
            words.append("LayerNorm")
        if network.dueling:
            words.append("dueling")
    words.append(f"{sum(parameter.numel() for parameter in network.parameters()):,} parameters")
    return ", ".join(words)


def _target(target: Target) -> str:
    if not target.separate:
        return "none"
    return f"{'hard copy' if target.tau == 1 else f'Polyak {target.tau:g}'} every {_count(target.every, 'update')}"


def _replay(replay: Replay) -> str:
    if replay.kind == "none":
        return "none"
    priorities = f", alpha {replay.alpha:g}, beta {_schedule(replay.beta)}" if replay.prioritized else ""
    return f"{replay.kind}, {replay.capacity:,} transitions{priorities}"
