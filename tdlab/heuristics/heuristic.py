"""What `baseline` and `guide` name: a function, an object with `act`, a class of those, or a stored run."""

import inspect
import os
import runpy
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from tdlab.config.composing import dotted_name
from tdlab.config.parts import import_name
from tdlab.config.typed import stored_env
from tdlab.envs.global_random import globals_set_aside
from tdlab.errors import TdlabError, in_words
from tdlab.runs.policies import UnfinishedRunError, load
from tdlab.runs.stored import StoredRun

_PLAIN_VIEW: dict[str, Any] = {"frame_stack": 1}
_FROM_PYTHON = " from Python>"
_FORMS = "a function of one observation that returns an action, an object with `act`, or a run's folder"


@dataclass(frozen=True)
class Heuristic:
    name: str
    role: str  # for messages, such as "baseline"
    actor: Any  # a function, or an object with `act` and perhaps `reset`
    make_another: Callable[[], Any]  # for an episode that goes on beside the actor's own
    view: Mapping[str, Any] = field(default_factory=_PLAIN_VIEW.copy)  # the `env.*` keys that it sees by
    is_stored: bool = False

    def __str__(self) -> str:
        return f"{self.role} {self.name}"

    def another(self) -> "Heuristic":
        return replace(self, actor=self.make_another())


def config_entry(given: Any) -> Any:
    """What a run's config has for a heuristic from Python: its dotted name, or else words that say it has none."""
    if isinstance(given, str | Mapping):
        return given
    if isinstance(given, os.PathLike):
        return os.fspath(given) if os.sep in os.fspath(given) else f".{os.sep}{os.fspath(given)}"
    inner = getattr(given, "func", given)  # of a functools.partial
    return dotted_name(given) or f"<{getattr(inner, '__name__', type(inner).__name__).strip('<>')}{_FROM_PYTHON}"


def is_from_python(entry: Any) -> bool:
    return isinstance(entry, str) and entry.endswith(_FROM_PYTHON)


def is_file(entry: Any) -> bool:
    """Whether it is the path of a Python file, whose `act` is the heuristic."""
    return isinstance(entry, str | os.PathLike) and str(os.fspath(entry)).endswith(".py") and not os.path.isdir(entry)  # noqa: PTH112


def is_folder(entry: Any) -> bool:
    """Whether the entry stands for stored runs. A folder without a config may be a package of that name."""
    if not isinstance(entry, str) or is_from_python(entry) or is_file(entry):
        return False
    return "/" in entry or os.sep in entry or os.path.isfile(os.path.join(entry, "config.yaml"))  # noqa: PTH113, PTH118


def names_a_rule(given: Any) -> bool:
    """Whether what is given in a run's place is a heuristic: an object, or a dotted name that is no file's."""
    if is_file(given) or not isinstance(given, str):
        return is_file(given) or not isinstance(given, os.PathLike)
    parts = given.replace(":", ".").split(".")
    return len(parts) > 1 and all(map(str.isidentifier, parts)) and not Path(given).exists()


def open_heuristic(entry: Any, role: str, *, given: Any = None, trust: bool = False) -> Heuristic:
    """`entry` is as a config has it, and `given` is the object that it stands for, if Python passed one."""
    if given is None and is_folder(entry):
        return of_run(Path(entry), role, trust=trust)
    keywords = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
    name = keywords.pop("_target_", None)
    if not isinstance(name, str) or not name:
        raise TdlabError(
            f"{role} must be a dotted name such as my_module.my_rule, one with arguments such as"
            f" {{_target_:my_module.my_rule,level:4}}, or a run's folder, not {entry!r:.200}."
        )
    if given is None and is_from_python(name):
        raise TdlabError(f"The run's {role} is {name}, which has no name to import. Pass it again as {role}=...")
    view = dict(_PLAIN_VIEW)
    with globals_set_aside(0):  # the user's code may seed or draw from them
        if is_file(name):
            found, view = _act_in(Path(name).expanduser(), role)
        else:
            found = import_name(name, role) if given is None else given
        make = partial(_built, found, keywords, f"{role} {name}")
        actor = make()
    name = name.removeprefix("<").removesuffix(_FROM_PYTHON) if is_from_python(name) else name.removeprefix("__main__.")
    if keywords:
        name += f"({', '.join(f'{key}={value!r}' for key, value in keywords.items())})"
    return Heuristic(name, role, actor, make if inspect.isclass(found) else partial(_copied, actor), view)


def of_run(path: Path, role: str, *, trust: bool, best: bool = False, trust_as: str = "trust=true") -> Heuristic:
    """`trust_as` is how the user would say that they trust it."""
    make = partial(load, path.expanduser().absolute(), best=best, trust=trust)
    try:
        env, policy = stored_env(StoredRun(path).config["env"]), make()
    except UnfinishedRunError as error:
        raise UnfinishedRunError(path, f"resume={path} finishes it") from error
    except TdlabError as error:
        raise TdlabError(f"The {role} can't be opened. {error}".replace("trust=True", trust_as)) from error
    view = {"frame_stack": env.frame_stack, "observe": env.observe} if env else _PLAIN_VIEW
    return Heuristic(str(path), role, policy, make, view, is_stored=True)


def _act_in(file: Path, role: str) -> tuple[Any, dict[str, Any]]:
    """And the `env.*` keys that it sees by, which a tree's file has as SEES."""
    if not file.is_file():
        raise TdlabError(f"The {role} {file} is no file. Give a Python file that defines `act`, or a dotted name.")
    try:
        names = runpy.run_path(str(file))
    except Exception as error:
        raise TdlabError(f"The {role} {file} can't be imported. {in_words(error)}") from error
    if "act" not in names:
        raise TdlabError(
            f"The {role} {file} defines no `act`. For another function, give its dotted name, as my_module.my_rule."
        )
    sees = names["SEES"] if isinstance(names.get("SEES"), dict) else {}
    return names["act"], _PLAIN_VIEW | {key: sees[key] for key in ("frame_stack", "observe") if key in sees}


def _built(found: Any, keywords: Mapping[str, Any], words: str) -> Any:
    actor = found
    if inspect.isclass(found):
        try:
            actor = found(**deepcopy(keywords))
        except Exception as error:
            raise TdlabError(f"Can't build the {words}. {in_words(error)}") from error
    elif keywords:
        if not callable(found):
            raise TdlabError(f"The {words} is an object that is made already, so it takes no arguments.")
        actor = partial(found, **keywords)
    if not callable(getattr(actor, "act", actor)):
        raise TdlabError(f"The {words} must be {_FORMS}, and it is {actor!r:.100}.")
    return actor


def _copied(actor: Any) -> Any:
    with suppress(Exception):  # such as a module, or an object that holds a connection
        return deepcopy(actor)
    return actor
