import pytest

from tabular import ModelError, memory, problems

V2 = "30 23 0:26 {top} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
    "36 32 0:33 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
)
NO_LIMIT_IN_V1 = "9223372036854771712"
SYSTEMS = {
    "a container, v2": ("0::/", V2.format(top="/"), {"memory.max": "5000"}),
    "Slurm, v2": (
        "0::/slurm/job_7/step_0",
        V2.format(top="/"),
        {"slurm/job_7/step_0/memory.max": "max", "slurm/job_7/memory.max": "5000", "slurm/job_8/memory.max": "10"},
    ),
    "Slurm, v1": (
        "5:cpu:/other\n4:memory:/slurm/job_7\n0::/",
        V1.format(top="/"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT_IN_V1,
            "memory/slurm/memory.limit_in_bytes": "9000",
            "memory/slurm/job_7/memory.limit_in_bytes": "5000",
            "memory/other/memory.limit_in_bytes": "10",
        },
    ),
    "a service in a container, v1": (
        "4:memory:/docker/abc/service",
        V1.format(top="/docker/abc"),
        {"memory/memory.limit_in_bytes": "9000", "memory/service/memory.limit_in_bytes": "5000"},
    ),
    "an empty /proc": ("", "", {"memory.max": "5000"}),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_lowest_limit_of_the_cgroup_and_its_ancestors_counts(system, tmp_path):
    groups, mounts, limits = SYSTEMS[system]
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    files |= {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.total_memory(tmp_path) == 5000


def test_a_model_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 10**8)
    with pytest.raises(ModelError, match=r"needs 0\.4 GB of memory, and there are 0\.1 GB"):
        problems.slippery_grid(1000)
