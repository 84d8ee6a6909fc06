"""The `data.KEY=VALUE` words of a command that doesn't go through Hydra."""

from collections.abc import Iterable
from typing import Any

import yaml

from tdlab.errors import TdlabError

_TYPED = ("data.single_step", "data.time_limit", "data.reading")  # any other value is a name, even 1.10 or no


def data_keys(words: Iterable[str]) -> dict[str, Any]:
    return dict(map(_key_and_value, words))


def _key_and_value(word: str) -> tuple[str, Any]:
    key, equals, text = word.partition("=")
    if not equals:
        raise TdlabError(f"{word!r} is not key=value, as data.action=NAME is. See --help for where the log goes.")
    try:
        return key, None if text == "null" else yaml.load(text, yaml.SafeLoader if key in _TYPED else yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        raise TdlabError(f"The value of {key} can't be read. Write a name, or a list such as [a,b].") from None
