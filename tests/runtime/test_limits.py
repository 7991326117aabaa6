import psutil
import pytest

import localko as lk
from localko._runtime import limits
from localko._runtime.parallel import resources


@pytest.mark.parametrize(
    ("membership", "folder", "file"),
    [("0::/slurm/job/task", "", "memory.max"),
     ("5:cpu:/\n4:memory:/slurm/job/task", "memory", "memory.limit_in_bytes")],
)  # fmt: skip
def test_a_limit_on_an_enclosing_cgroup_is_found(tmp_path, membership, folder, file):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    job = tmp_path / "sys/fs/cgroup" / folder / "slurm/job"
    (job / "task").mkdir(parents=True)
    (job / file).write_text("2000000000\n")
    (job / "task" / file).write_text("max\n")
    assert limits._cgroup_limits(tmp_path) == [2_000_000_000]


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="no ulimit on this platform")
def test_ulimit_is_named_before_and_during_a_job():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 500_000_000, before[1]))
    try:
        with pytest.raises(lk.LocalkoError, match=r"1.0 GB .* ulimit -v leaves .* 0.5 GB"):
            limits.check_memory("This", 1e9, "Use less.")
        with pytest.raises(lk.LocalkoError, match="ran out of memory: ulimit -v"), resources():
            bytearray(10**9)
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
