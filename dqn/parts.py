"""An agent's settings in words, for a run to print."""

from torch import nn

from dqn.networks.convolutional import ConvNet
from dqn.networks.mlp import MLP
from dqn.networks.noisy import noisy_layers
from dqn.schedules import Schedule
from dqn.settings import Replay, Settings, Target


def describe_parts(settings: Settings, network: nn.Module) -> dict[str, str]:
    optimizer = {"adam": "Adam", "sgd": "SGD"}[settings.optimizer]
    clipping = "no clipping" if settings.max_grad_norm is None else f"gradient clipped at {settings.max_grad_norm:g}"
    burst = f"{settings.updates:,}"
    if settings.replay.kind == "none":
        burst = "each transition " + ("once" if settings.epochs == 1 else f"{settings.epochs:,} times")
    return {
        "network": _network(network) + ", normalized observations" * settings.normalize_observations,
        "TD target": _td_target(settings),
        "target network": _target(settings.target),
        "replay": _replay(settings.replay),
        "optimizer": f"{optimizer}, lr {_schedule(settings.lr_scale, settings.lr)}, {clipping}",
        "updates": f"{burst} in batches of {settings.batch_size:,}, every {_count(settings.train_every, 'step')}",
        "exploration": "noisy layers, " * bool(noisy_layers(network)) + f"epsilon {_schedule(settings.epsilon)}",
    }


def _td_target(settings: Settings) -> str:
    distribution = settings.distribution
    words = ["double Q" if settings.double and settings.target.separate else "Q-learning", f"{settings.n_step}-step"]
    if settings.q_lambda is not None:
        words = [f"Q(lambda={settings.q_lambda:g})"]
    if distribution.kind == "categorical":
        ends = ("auto" if end is None else f"{end:g}" for end in (distribution.low, distribution.high))
        words.append(f"{distribution.atoms} atoms from {' to '.join(ends)}")
    else:
        words.append(f"{distribution.atoms} quantiles" if distribution.kind == "quantile" else f"{settings.loss} loss")
    if settings.reward_clip is not None:
        words.append(f"rewards clipped at {settings.reward_clip:g}")
    return ", ".join(words + ["ends at a lost life"] * settings.life_loss_ends)


def _count(number: int, unit: str) -> str:
    return unit if number == 1 else f"{number:,} {unit}s"


def _schedule(schedule: Schedule, scale: float = 1.0) -> str:
    if schedule.start == schedule.end or schedule.fraction == 0:
        return f"{scale * schedule.end:g}"
    span = f" over {schedule.fraction:.0%} of the run" if schedule.fraction < 1 else ""
    return f"{scale * schedule.start:g} to {scale * schedule.end:g}{span}"


def _network(network: nn.Module) -> str:
    words = [type(network).__name__]
    if type(network) is MLP:
        words = ["MLP " + "x".join(map(str, network.hidden)) if network.hidden else "linear"]
        words += ["LayerNorm"] * bool(network.norms) + ["dueling"] * network.dueling
    elif type(network) is ConvNet:
        words = [design.name for design in network.designs]
        words += ["LayerNorm"] * isinstance(network.joint[1], nn.LayerNorm) + ["dueling"] * network.dueling
    return ", ".join([*words, f"{sum(parameter.numel() for parameter in network.parameters()):,} parameters"])


def _target(target: Target) -> str:
    if not target.separate:
        return "none"
    return f"{'hard copy' if target.tau == 1 else f'Polyak {target.tau:g}'} every {_count(target.every, 'update')}"


def _replay(replay: Replay) -> str:
    if replay.kind == "none":
        return "none"
    priorities = f", alpha {replay.alpha:g}, beta {_schedule(replay.beta)}" if replay.prioritized else ""
    return f"{replay.kind}, {replay.capacity:,} transitions{priorities}"
