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
