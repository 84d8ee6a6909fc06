"""The `tdlab` command, and the Hydra entry point behind `tdlab train` and train.py."""

import atexit
import gc
import importlib
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path

import hydra
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from tdlab.commands.arguments import COMMANDS, parse
from tdlab.config.mistakes import explain, unknown_choice
from tdlab.config.schema import config_folder, register_schemas
from tdlab.errors import TdlabError, did_you_mean, in_words

_USAGE = """usage: tdlab train [key=value ...]   train an agent, as in: tdlab train agent=dqn env=cartpole
                                     or solve a model: tdlab train agent=solve env=frozenlake
       tdlab train --help            list the agents, environments and keys
       tdlab train resume=RUN        go on with a run that was stopped
       tdlab eval RUN                its policy's mean return, with a confidence interval
       tdlab play RUN                watch it, or record a GIF or MP4
       tdlab export RUN              write it as ONNX, or a table as CSV
       tdlab --version"""
_WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""


def main() -> None:
    command = sys.argv.pop(1) if len(sys.argv) > 1 else "--help"
    if command == "train":
        train()
    elif command in COMMANDS:
        arguments = parse(command, sys.argv[1:])
        _prepare_process()
        with _errors_in_words():
            importlib.import_module(f"tdlab.commands.{command}").run(arguments)
    elif command in ("-h", "--help"):
        print(_USAGE)
    elif command == "--version":
        print(f"tdlab {version('tdlab')}")
    else:
        sys.exit(f"error: Unknown command {command!r}.{did_you_mean(command, ['train', *COMMANDS])}\n{_USAGE}")


def train() -> None:
    """Run the job, or with -m the jobs, that the command line describes."""
    _prepare_process()
    register_schemas()
    sys.argv[1:] = _with_first_choices(sys.argv[1:])
    with _errors_in_words():
        hydra.main(config_path=str(config_folder()), config_name="config", version_base="1.3")(_job)()


def _with_first_choices(arguments: list[str]) -> list[str]:
    """Hydra first tries a sweep's keys on the default agent and environment, which may not have them.

    So each swept choice gets its first option put before it. In the jobs, the sweep then overrides that.
    """
    extended = []
    for argument in arguments:
        if first := re.match(r"((?:agent|env)=\w+),", argument):
            extended.append(first[1])
        extended.append(argument)
    return extended


def _job(config: DictConfig) -> None:
    from tdlab.job import run_job  # --help and config mistakes need none of its imports

    if str(Path.cwd()) not in sys.path:  # users' modules are found as under `python train.py`, but shadow nothing
        sys.path.append(str(Path.cwd()))
    hydra_config = HydraConfig.get()
    choices = hydra_config.runtime.choices
    job = partial(
        run_job,
        config,
        agent=choices["agent"] or "agent",
        env=choices["env"] or "gym",
        overrides=list(hydra_config.overrides.task),
    )
    if hydra_config.mode == RunMode.MULTIRUN:  # Hydra goes on after a job fails, and names it at the end
        gc.collect()  # the last job's replay buffer
        _check_preset(hydra_config)
        job(folder=Path(hydra_config.runtime.output_dir))
    else:
        with _errors_in_words():
            _check_preset(hydra_config)
            job()


def _check_preset(hydra_config: HydraConf) -> None:
    """A preset is optional, so Hydra would pass over one that was asked for by a wrong name."""
    if any(override.startswith("preset=") for override in hydra_config.overrides.task):
        sources = hydra_config.runtime.config_sources
        folders = [Path(source.path, "preset") for source in sources if source.schema == "file"]
        known = [path.relative_to(top).with_suffix("").as_posix() for top in folders for path in top.rglob("*.yaml")]
        if (name := hydra_config.runtime.choices["preset"]) not in known:
            raise TdlabError(unknown_choice("preset", name, sorted(known)))


def _prepare_process() -> None:
    _collect_garbage_rarely()
    signal.signal(signal.SIGTERM, _terminate)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"


def _collect_garbage_rarely() -> None:
    """Importing torch makes a million lasting objects. Searching them again and again costs a short run a tenth."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _terminate(*_: object) -> None:
    raise Terminated


@contextmanager
def _errors_in_words() -> Iterator[None]:
    """End with a sentence and a non-zero status, unless HYDRA_FULL_ERROR=1 asks for the traceback."""
    if _WANTS_TRACEBACKS:
        yield
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra hands its errors on and doesn't print them
    try:
        yield
    except KeyboardInterrupt as stop:
        sys.exit(128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT))
    except TdlabError as error:
        sys.exit(f"error: {error}")
    except (HydraException, OmegaConfBaseException, YAMLError, UnicodeDecodeError) as error:
        sys.exit(f"error: {explain(error, sys.argv[1:])}")
    except Exception as error:
        sys.exit(f"error: {in_words(error)}\nSet HYDRA_FULL_ERROR=1 to see where it was raised.")
    finally:
        os.environ.pop("HYDRA_FULL_ERROR", None)
