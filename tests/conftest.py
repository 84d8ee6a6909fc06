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
