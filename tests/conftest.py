import signal
from collections import Counter

import pytest
import threadpoolctl
import torch
from hypothesis import settings

# No deadline, since an example may be the first to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    torch.set_num_threads(1)
    threadpoolctl.threadpool_limits(1)


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A shell starts a background job with SIGINT ignored, and its children inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)  # before -m selects by the marks
def pytest_collection_modifyitems(items):
    """With `slow_but_every(n)`, the first case of a parametrized test and every n-th after it stay in the quick set."""
    seen = Counter()
    for item in items:
        marker = item.get_closest_marker("slow_but_every")
        if marker:
            test = item.path, item.originalname
            if seen[test] % marker.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[test] += 1
