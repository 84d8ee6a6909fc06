"""The settings that memory, an ensemble and factored actions don't combine with."""

from typing import TYPE_CHECKING

from dqn.errors import SettingError

if TYPE_CHECKING:
    from dqn.settings import Settings

_RECURRENT, _ENSEMBLE, _FACTORED = "network.recurrent", "network.members", "factored"


def refuse_combinations(settings: "Settings", prefix: str) -> None:
    network, kind = settings.network, settings.distribution.kind
    is_on = {_RECURRENT: network.recurrent is not None, _ENSEMBLE: network.members > 1, _FACTORED: settings.factored}
    # Each line is a setting, whether it is in use, and the parts that can't have it.
    others = [
        (_ENSEMBLE, is_on[_ENSEMBLE], [_RECURRENT, _FACTORED]),
        (_FACTORED, settings.factored, [_RECURRENT]),
        ("network.module", network.module is not None, [_RECURRENT, _ENSEMBLE]),
        ("network.noisy", network.noisy, [_RECURRENT, _ENSEMBLE]),
        ("network.width", network.width is not None, [_RECURRENT, _ENSEMBLE]),
        ("precision", settings.precision != "float32", [_RECURRENT, _ENSEMBLE]),
        (
            f"distribution.kind={kind}",
            kind != "none",
            [_ENSEMBLE, _FACTORED, *([_RECURRENT] if kind == "implicit" else [])],
        ),
        ("q_lambda", settings.q_lambda is not None, list(is_on)),
        ("replay.kind=none", settings.replay.kind == "none", [_RECURRENT]),
        ("rule", settings.rule is not None, [_FACTORED, *([_RECURRENT, _ENSEMBLE] if settings.rule == "bcq" else [])]),
        ("offline", settings.offline, [_RECURRENT, _FACTORED]),
    ]
    for other, is_used, parts in others:
        for part in parts:
            if is_used and is_on[part]:
                raise SettingError(f"{prefix}{part} doesn't combine with {prefix}{other}. Leave one of them out.")
