import errno

import pytest
from numba.core import caching

from localko._runtime import kernels
from localko._runtime.parallel import resources


def test_a_kernel_runs_with_nowhere_to_cache_and_the_wait_is_explained(monkeypatch, capsys):
    def read_only(self):
        raise PermissionError

    def double(x):
        return 2 * x

    double.__module__ = kernels.__name__
    base = getattr(caching, "_CacheLocator", None) or caching.CacheLocator
    monkeypatch.setattr(base, "ensure_cache_path", read_only)
    monkeypatch.setattr(kernels._FirstCompilation, "told", False)
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR"):
        compiled = kernels.kernel(fastmath=True)(double)
    with resources(progress=True):
        assert (compiled(2), compiled(1.5)) == (4, 3)
    assert capsys.readouterr().err.count("Compiling") == 1


def triple(x):
    return 3 * x


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))
    kernels._warn_of_no_cache.cache_clear()
    return tmp_path


def test_a_full_disk_costs_the_cache_and_leaves_no_index_of_stale_code(cache_folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    with pytest.warns(RuntimeWarning, match="No space left.*NUMBA_CACHE_DIR"):
        assert kernels.kernel(triple)(2) == 6
    assert not list(cache_folder.rglob("*.nbi"))


def test_a_damaged_cache_is_written_again(cache_folder):
    kernels.kernel(triple)(2)
    next(cache_folder.rglob("*.nbi")).write_bytes(b"")
    mending, loading = kernels.kernel(triple), kernels.kernel(triple)
    assert (mending(2), loading(2)) == (6, 6)
    assert not mending.stats.cache_hits and loading.stats.cache_hits
