import resource
from pathlib import Path

import pytest

from lidarchange.core import memory
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.tests.core.io.support import make_las, patch

GB = 10**9


def sparse_cloud(path, count):
    """A file that is as long as its header says, and takes no room on disk."""
    with patch(make_las(path), 107, "<I", count).open("r+b") as file:
        file.truncate(28 * count + 10_000)
    return path


def test_a_cloud_too_large_for_a_process_limit_is_refused_unread(tmp_path):
    path = sparse_cloud(tmp_path / "big.las", 50_000_000)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + GB, limits[1]))
    try:
        assert 0.9 * GB < memory.available_bytes() < 1.1 * GB
        with pytest.raises(InputError, match=r"50,000,000 points of big\.las.*3\.1 GB.*tiles"):
            read_cloud(path)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def test_billions_of_points_are_refused_unread(tmp_path):
    with pytest.raises(InputError, match="the most at one time"):
        read_cloud(sparse_cloud(tmp_path / "big.las", 4_000_000_000))


@pytest.mark.parametrize(
    "membership, files",
    [
        (
            "0::/jobs/one\n",
            {
                "jobs/one/memory.max": "max",
                "jobs/memory.max": 2 * GB,
                "jobs/memory.current": GB,
                "jobs/memory.stat": f"anon 5\nactive_file {GB // 4}\ninactive_file {GB // 4}",
            },
        ),
        (
            "5:cpu:/\n4:memory:/outside/the/container\n",
            {"memory/memory.limit_in_bytes": 2 * GB, "memory/memory.usage_in_bytes": GB // 2},
        ),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, membership, files):
    files = {**files, "self/cgroup": membership, "meminfo": "MemAvailable:   9000000 kB"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_bytes() == 1.5 * GB
