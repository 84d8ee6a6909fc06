"""A MkDocs hook that writes the reference of the keys, the agents and the commands from their declarations.

`python docs/generate_reference.py keys` prints one of the pages.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tdlab.commands.arguments import COMMANDS, parser_for
from tdlab.commands.catalogue import AGENTS, ENVS, TOGETHER, summary
from tdlab.config.composing import compose_request
from tdlab.config.descriptions import declared_keys, describe_key
from tdlab.config.kinds import BUILT_IN_KINDS, Kind
from tdlab.config.overrides import as_argument
from tdlab.config.schema import leaves


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    for name in PAGES:
        files.remove(files.get_file_from_path(f"reference/{name}.md"))  # the stub for readers of the repository
        files.append(File.generated(config, f"reference/{name}.md", content=page(name)))
    return files


def page(name: str) -> str:
    return "\n\n".join(PAGES[name]()) + "\n"


def _keys_page() -> Iterator[str]:
    yield "# Keys"
    yield (
        'Set a key on the command line as `key=value`, or from Python as `config={"key": value}`. A preset or an'
        " [agent](agents.md) may change a default, and `python train.py agent=NAME env=NAME --help` shows the result."
        " The `agent.*` keys here are those of the deep agents, and are also the keyword arguments of `dqn.DQN`."
    )
    by_group = defaultdict[str, list[list[str]]](list)
    for key, declared in declared_keys().items():
        group = key.partition(".")[0] if "." in key else ""
        by_group[group].append([f"`{key}`", _value(declared.default), declared.limits, _sentence(declared.help)])
    for group, rows in by_group.items():
        yield f"## `{group}`" if group else "## The run"
        yield _table(["Key", "Default", "Limits", "Meaning"], rows)


def _agents_page() -> Iterator[str]:
    yield "# Agents"
    yield "Choose one with `agent=NAME`. For a deep agent, a table has the [keys](keys.md) that it changes."
    for key, family in AGENTS.items():
        yield f"## {family.title}"
        yield f"They suit: {'; '.join(ENVS[each].title for each in TOGETHER[key])}."
        for name in family.members:
            yield f"### `{name}`"
            yield summary("agent", name)
            rows = _own_keys(name)
            if rows:
                yield _table(["Key", "Value", "Meaning"], rows)
    yield "## Environments"
    yield "Choose one with `env=NAME`."
    rows = [[f"`{name}`", family.title, summary("env", name)] for family in ENVS.values() for name in family.members]
    yield _table(["Name", "Family", "Notes"], rows)


def _own_keys(agent: str) -> list[list[str]]:
    request = compose_request([f"agent={agent}", "preset=none"])
    kind, written = BUILT_IN_KINDS.get(request.target), request.as_written()["agent"]
    usual = {key: each.default for key, each in declared_keys().items()} if kind == Kind.DEEP_LEARNER else {}
    own = [(key, value) for key, value in leaves(written, "agent.") if key not in usual or usual[key] != value]
    return [
        [f"`{key}`", _value(value), _sentence(describe_key(key, kind))] for key, value in own if key != "agent._target_"
    ]


def _value(value: Any) -> str:
    return f"`{value if isinstance(value, str) else as_argument(value)}`"


def _sentence(words: str) -> str:
    return words and f"{words[0].upper()}{words[1:]}."


def _commands_page() -> Iterator[str]:
    yield "# Commands"
    yield "## `tdlab train`"
    yield "Trains an agent or solves a model, given [keys](keys.md). In a checkout, `python train.py` is the same."
    for command in COMMANDS:
        yield f"## `tdlab {command}`"
        yield f"```text\n{parser_for(command).format_help()}```"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |" for cells in lines)


PAGES = {"keys": _keys_page, "agents": _agents_page, "commands": _commands_page}

if __name__ == "__main__":
    print(page(sys.argv[1]), end="")
