"""The callbacks of one job: the trackers and those that its config names, and then those passed from Python."""

import inspect
from collections.abc import Iterable
from functools import partial
from typing import Any

from tdlab.config.parts import import_part
from tdlab.config.schema import Config
from tdlab.errors import TdlabError, in_words
from tdlab.runs.callbacks import Callbacks
from tdlab.runs.trackers import TRACKERS


def build_callbacks(config: Config, given: Iterable[Any] = (), *, in_sweep: bool = False) -> Callbacks:
    trackers = [TRACKERS[name](config.log.project, in_sweep=in_sweep) for name in dict.fromkeys(config.log.trackers)]
    return Callbacks([*trackers, *map(_named_callback, config.callbacks), *given])


def _named_callback(entry: Any) -> Any:
    name, target, keywords = import_part(entry, "callbacks")
    if not inspect.isclass(target):
        return partial(target, **keywords) if keywords else target
    try:
        return target(**keywords)
    except Exception as error:
        raise TdlabError(f"Can't build {name} of callbacks. {in_words(error)}") from error
