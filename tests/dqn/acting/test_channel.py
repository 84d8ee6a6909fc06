"""The connection that carries a Ray worker's steps."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from dqn.acting.channel import Listener, connect


def test_only_the_peer_with_the_key_is_heard_and_its_end_is_noticed():
    listener, image = Listener("127.0.0.1"), np.arange(10**6)
    with closing(connect(listener.endpoint._replace(key=bytes(32)), 60)) as stranger, ThreadPoolExecutor(1) as thread:
        stranger.send("from a stranger")
        with closing(connect(listener.endpoint, 60)) as learner:
            actor = listener.accept()
            thread.submit(learner.send, image)
            assert np.array_equal(actor.receive(), image)
    with closing(actor), pytest.raises(EOFError):
        actor.receive()
