"""The `tdlab` command, and the Hydra entry point behind `tdlab train` and train.py."""

import importlib
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from tdlab.commands.arguments import COMMANDS, parse
from tdlab.config.derived import store_derived
from tdlab.config.mistakes import explain, nests_too_deep
from tdlab.config.overrides import config_dirs, with_run_dir
from tdlab.config.request import Request
from tdlab.config.schema import config_folder, register_schemas
from tdlab.errors import TdlabError, did_you_mean, in_words
from tdlab.process import Terminated, find_users_modules, free_last_job, prepare_process
from tdlab.sweeps.arguments import sweep_arguments
from tdlab.sweeps.plugin import composing_once, install_sweeper

_USAGE = """usage: tdlab train [key=value ...]   train an agent, as in: tdlab train agent=dqn env=cartpole
                                     or solve a model: tdlab train agent=solve env=frozenlake
       tdlab train --help            list the keys, with their defaults
       tdlab agents, tdlab envs      list the choices, and which go together
       tdlab train resume=RUN        go on with a run or a sweep that was stopped
       tdlab train -m key=a,b ...    a sweep; search=dqn searches instead
       tdlab report FOLDER ...       rank the runs below them, with intervals and plots
       tdlab eval RUN                its policy's mean return, with a confidence interval
       tdlab compare RUN OTHER ...   whether it beats other runs, or heuristics such as shop.order_up_to
       tdlab play RUN                watch it or record it; --human plays a game against it
       tdlab export RUN              write it as Python, C or ONNX, or a table as CSV
       tdlab predict RUN FILE -o OUT add its action to each row of a table
       tdlab explain RUN             which features matter, and the policy as a small decision tree
       tdlab collect RUN             write its episodes as a log
       tdlab inspect LOG             show how a log would be read
       tdlab ope RUN --data LOG      estimate its return, or a rule's, from a log, with no environment
       tdlab --version"""
_WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


def main() -> None:
    command = sys.argv.pop(1) if len(sys.argv) > 1 else "--help"
    if command == "train":
        train()
    elif command in COMMANDS:
        arguments = parse(command, sys.argv[1:])
        prepare_process()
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
    prepare_process()
    register_schemas()
    with _errors_in_words():
        if {"-h", "--help"} & set(sys.argv[1:]):
            from tdlab.commands.help import show_help

            show_help(sys.argv[1:])
            return
        sys.argv[1:] = with_run_dir(sweep_arguments(sys.argv[1:]))
        store_derived(config_dirs(sys.argv[1:]))
        install_sweeper()
        with composing_once(sys.argv[1:]):
            hydra.main(config_path=str(config_folder()), config_name="config", version_base="1.3")(_job)()


def _job(config: DictConfig) -> None:
    from tdlab.jobs.starting import run_job  # --help and config mistakes need none of its imports

    find_users_modules()
    request = Request(config)
    if HydraConfig.get().mode == RunMode.MULTIRUN:  # under another sweeper than tdlab's own
        free_last_job()
        request.check_preset()
        run_job(request, folder=request.sweep_folder)
    else:
        with _errors_in_words():
            request.check_preset()
            run_job(request)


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
    except Exception as error:
        sys.exit(f"error: {_message(error)}")
    finally:
        os.environ.pop("HYDRA_FULL_ERROR", None)


def _message(error: Exception) -> str:
    if nests_too_deep(error):
        return (
            "The config is nested too deep to be read, or contains itself. Flatten its lists and groups of keys, or"
            " keep such data in a file of its own and give the file's path."
        )
    if isinstance(error, TdlabError):
        return str(error)
    if isinstance(error, HydraException | OmegaConfBaseException | YAMLError | UnicodeDecodeError):
        return explain(error, sys.argv[1:])
    return f"{in_words(error)}\nSet HYDRA_FULL_ERROR=1 to see where it was raised."
