"""A MkDocs hook that writes the reference of the keys, the agents and the commands from their declarations.

`python docs/generate_reference.py keys` prints one of the pages.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tdlab.commands.arguments import COMMANDS, parser_for
from tdlab.commands.catalogue import AGENTS, ENVS, TOGETHER, summary
from tdlab.config.composing import compose_request
from tdlab.config.descriptions import describe_key
from tdlab.config.kinds import Kind
from tdlab.config.overrides import as_argument
from tdlab.config.schema import leaves


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    for name in PAGES:
        files.append(File.generated(config, f"reference/{name}.md", content=page(name)))
    return files


def page(name: str) -> str:
    return "\n\n".join(PAGES[name]()) + "\n"


def _keys_page() -> Iterator[str]:
    yield "# Keys"
    values = leaves(compose_request(["preset=none"]).as_written())
    rows = [(f"`{key}`", f"`{as_argument(value)}`", describe_key(key, Kind.DEEP_LEARNER)) for key, value in values]
    yield _table(["Key", "Default", "Meaning"], rows)


def _agents_page() -> Iterator[str]:
    yield "# Agents"
    for key, family in AGENTS.items():
        yield f"## {family.title}"
        yield f"They suit: {'; '.join(ENVS[each].title for each in TOGETHER[key])}."
        for name in family.members:
            yield f"### `{name}`"
            yield summary("agent", name)


def _commands_page() -> Iterator[str]:
    yield "# Commands"
    yield "## `tdlab train`"
    for command in COMMANDS:
        yield f"## `tdlab {command}`"
        yield f"```text\n{parser_for(command).format_help()}```"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


PAGES = {"keys": _keys_page, "agents": _agents_page, "commands": _commands_page}

if __name__ == "__main__":
    print(page(sys.argv[1]), end="")
