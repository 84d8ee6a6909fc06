"""An agent's settings in words, for a run to print."""

from torch import nn

from dqn.networks import MLP
from dqn.schedules import Schedule
from dqn.settings import Replay, Settings, Target


def describe_parts(settings: Settings, network: nn.Module) -> dict[str, str]:
    double = settings.double and settings.target.separate
    optimizer = {"adam": "Adam", "sgd": "SGD"}[settings.optimizer]
    clipping = "no clipping" if settings.max_grad_norm is None else f"gradient clipped at {settings.max_grad_norm:g}"
    burst = "each transition once" if settings.replay.kind == "none" else f"{settings.updates:,}"
    return {
        "network": _network(network),
        "TD target": f"{'double Q' if double else 'Q-learning'}, {settings.n_step}-step, {settings.loss} loss",
        "target network": _target(settings.target),
        "replay": _replay(settings.replay),
        "optimizer": f"{optimizer}, lr {_schedule(settings.lr_scale, settings.lr)}, {clipping}",
        "updates": f"{burst} in batches of {settings.batch_size:,}, every {_count(settings.train_every, 'step')}",
        "exploration": f"epsilon {_schedule(settings.epsilon)}",
    }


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
