"""R inside Python, through rpy2. Importing this does not start R; calling into it does."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from localko.r.callbacks import RSampler, RStatistic

__all__ = ["attach", "sampler", "statistic"]


def attach() -> None:
    """Attach the R package ``localko`` in rpy2's R, as for Jupyter's ``%%R`` cells.

    Its functions then call back into this Python. The package need not be installed in R, and
    reticulate is not used.

    Examples
    --------
    >>> import localko as lk
    >>> lk.r.attach()  # doctest: +SKIP
    """
    from localko.r import hosting

    hosting.attach()


def sampler(function: Any, /, **arguments: Any) -> RSampler:
    """Make an R function ``f(X)`` that returns knockoffs into a sampler.

    Parameters
    ----------
    function
        An rpy2 function, or a name such as ``"knockoff::create.second_order"``. A name is looked
        up, never evaluated.
    **arguments
        Further arguments for the R function, such as ``method="equi"``.

    Returns
    -------
    RSampler
        A value for ``knockoffs``.

    Examples
    --------
    >>> import localko as lk
    >>> lk.r.sampler("knockoff::create.second_order", method="equi").name  # doctest: +SKIP
    'knockoff::create.second_order'
    """
    from localko.r import hosting, session

    hosting.connect()  # The function may itself call the R package.
    return session.sampler(function, arguments)


def statistic(function: Any, /, **arguments: Any) -> RStatistic:
    """Make an R function ``f(X, Xk, y)`` that returns W into a statistic.

    The function also receives ``family``, ``covariates`` and ``seed`` if it has arguments of
    those names.

    Parameters
    ----------
    function
        An rpy2 function, or a name such as ``"knockoff::stat.glmnet_coefdiff"``. A name is looked
        up, never evaluated.
    **arguments
        Further arguments for the R function, such as ``cores=1``.

    Returns
    -------
    RStatistic
        A value for ``statistic``, with which the classical filter is run.

    Examples
    --------
    >>> import localko as lk
    >>> lk.r.statistic("knockoff::stat.glmnet_coefdiff", cores=1).name  # doctest: +SKIP
    'knockoff::stat.glmnet_coefdiff'
    """
    from localko.r import hosting, session

    hosting.connect()  # The function may itself call the R package.
    return session.statistic(function, arguments)
