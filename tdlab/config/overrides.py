"""Writing values in the syntax of Hydra's command line."""

import json
import re
from typing import Any

GROUPS = ("agent", "agent/replay", "env", "preset", "search")
"""The keys whose value chooses a YAML file."""


def key_of(override: str) -> str:
    """`+agent.lr=0.1` has the key `agent.lr`."""
    return override.lstrip("+~").partition("=")[0]


def as_argument(value: Any) -> str:
    """The text that Hydra reads as this value."""
    if isinstance(value, list):
        return f"[{','.join(map(as_argument, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{as_argument(each)}" for key, each in value.items()) + "}"
    if not isinstance(value, str):
        return json.dumps(value).replace("Infinity", "inf")
    is_plain_word = re.fullmatch(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z_][\w/]*", value, re.ASCII)
    return value if is_plain_word else quoted(value)


def quoted(text: object) -> str:
    """In single quotes. Hydra wants backslashes doubled only before a quote."""
    literal = re.sub(r"(\\*)'", r"\1\1\\'", escape_interpolations(str(text)))
    return "'" + re.sub(r"(\\+)\Z", r"\1\1", literal) + "'"


def escape_interpolations(text: str) -> str:
    """So that OmegaConf reads `${` as those two characters."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
