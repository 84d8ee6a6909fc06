"""The other end of `RayWorkers`: a Ray actor that holds one environment. It imports neither torch nor Numba."""

import pickle
import traceback
from contextlib import closing, suppress
from enum import Enum, auto
from typing import Any, NamedTuple, Self

import cloudpickle

from dqn.acting.channel import Listener
from dqn.acting.ray_cluster import Surroundings
from dqn.acting.vector_env import InProcess
from dqn.acting.worker import with_final_info
from dqn.spaces.actions import is_game


class Call(Enum):
    """What a worker is asked. After a start or a failure it goes through these in order."""

    PING = auto()
    OPEN = auto()
    RESET = auto()
    STEP = auto()


class Failure(NamedTuple):
    """Why a worker needs a new environment. `cause` ends a sentence about that worker."""

    cause: str
    traceback: str = ""

    @classmethod
    def of(cls, error: Exception) -> Self:
        return cls(f"raised {type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


class EnvActor:
    """Ray calls these methods, and resets and steps come through a `Channel`."""

    def ping(self) -> bytes:
        return pickle.dumps(None)

    def open(self, surroundings: Surroundings, recipe: bytes) -> bytes:
        """Make a new environment. The answer says where to connect, and what its spaces and first time step are."""
        import ray

        try:
            self._close()  # of one that the learner could not reach
            surroundings.adopt()
            self._envs = envs = InProcess([pickle.loads(recipe)()])
            described = envs.observation_space, envs.action_space, {"self_play": is_game(envs.example())}, envs.probe()
            self._listener = Listener(ray.util.get_node_ip_address())
            return bytes(cloudpickle.dumps((self._listener.endpoint, described)))
        except Exception as error:
            self._close()
            return pickle.dumps(Failure.of(error))

    def serve(self) -> None:
        """Answer until the learner closes the channel, and then close the environment."""
        with suppress(OSError, EOFError), closing(self._listener.accept()) as channel:
            while True:
                request = channel.receive()
                try:
                    channel.send(self._answer(*request))
                except Exception as error:
                    channel.send(Failure.of(error))
        self._close()

    def _answer(self, call: Call, given: Any) -> Any:
        if call is Call.RESET:
            return self._envs.reset({0: given})[0]
        self._envs.launch({0: given})
        return with_final_info(self._envs, 0)

    def _close(self) -> None:
        with suppress(Exception):  # there may be none, or it may be broken
            self._envs.example().close()
        vars(self).clear()
