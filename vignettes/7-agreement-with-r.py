# %% [markdown]
# # Agreement with R's knockoff package
#
# With one region and `statistic="lasso"`, localko runs the classical filter, and should give what
# the reference implementation gives. This is the cross-check, step by step.

# %% [markdown]
# ## The question and the method
#
# A wrong knockoff filter looks just like a right one: both print a plausible list. R's `knockoff`
# is the reference for the global filter, and localko shares no code with it. Do the two agree?
#
# Knockoffs are random, so two correct programs give different lists. We therefore compare each
# stage on its own terms: the deterministic ones on the same inputs, and the random ones in
# distribution. `localko crosscheck` does the same from the command line.

# %%
from localko.r import crosscheck

runs = 100  # quick: 30
check = crosscheck.run(runs=runs)
print(check.provenance, check.verdict, sep="\n")

# %% tags=["remove-input"]
assert check.agrees, repr(check)
source = {
    "live": "R ran live for this page, through rpy2.",
    "recorded": "R did not run for this page, as it does where its knockoff package is installed. "
    "Its side comes from recorded answers that ship with localko, each used only if its inputs "
    "match those it was recorded for. localko's side was computed afresh.",
}[check.source]
shown = []


def part(*topics):
    rows = check.table[check.table["comparison"].str.startswith(topics)]
    assert len(rows), f"no comparison of {topics}"
    shown.extend(rows.index)
    rows = rows.assign(value=rows["value"].map("{:.4g}".format))
    return rows.drop(columns="agrees").set_index(["comparison", "case"])


def values(topic):
    return check.table.loc[check.table["comparison"].str.startswith(topic), "value"]


# %% [markdown]
# {{ source }} The tables below are parts of `check.table`, which has
# {{ prose.count(len(check.table), "comparison") }}. This page renders only if all of them agree.
#
# ## The threshold
#
# Given the statistics W, the threshold is arithmetic, so it must be identical. The cases include
# ties, zeros, and vectors with no signal. Offset 1 is knockoff+, which controls the false discovery
# rate (FDR).

# %% tags=["remove-input"]
part("Threshold")

# %% [markdown]
# There is one deliberate difference. {{ crosscheck.verdict.KNOWN_DIFFERENCE }} A feature with W = 0
# did no better than its knockoff, so there is no evidence for it. Here localko's threshold stops at
# the smallest positive value, and leaves the two zeros out:

# %%
import localko as lk

W = [5, 4, 4, 3, 3, 2, 2, 1, 0, 0]
lk.threshold(W, fdr=0.3)

# %% tags=["remove-input"]
assert lk.threshold(W, fdr=0.3) == min(w for w in W if w > 0)

# %% [markdown]
# ## The knockoffs
#
# Gaussian knockoffs are set by a vector s, which says how far each is from its original. The
# equicorrelated s has a formula. The semidefinite programme (SDP) may have several optima, so we
# compare the value that it reaches.

# %% tags=["remove-input"]
part("Equicorrelated", "SDP")

# %% [markdown]
# The largest difference between the equicorrelated vectors is
# {{ values("Equicorrelated").max():.1e }}, and the largest relative difference between the SDP
# objectives is {{ values("SDP").max():.1e }}.
#
# Next, both packages draw knockoffs for the same rows. We compare every mean and covariance, in
# standard errors (s.e.).

# %% tags=["remove-input"]
part("Knockoff moments")

# %% [markdown]
# ## The statistics
#
# Both packages get the same features, knockoffs and outcome. A selection depends only on the signs
# of W and the order of their sizes, so the scales need not match.

# %% alt="Scatter plots of localko's W against R's, for two statistics and two kinds of outcome"
check.plot()

# %% tags=["remove-input"]
part("lasso")

# %% [markdown]
# For the penalty at which a feature enters the lasso, the lowest correlation is
# {{ values("lasso_path /").min():.4f }}. For the cross-validated coefficients it is
# {{ values("lasso /").min():.4f }}. Those are allowed to differ more, since each package draws its
# own folds, and localko's lasso fits least squares even to a binary outcome.
#
# ## FDR and power
#
# Last, both whole filters run on the same {{ runs }} simulated data sets: once with the true
# feature model and SDP knockoffs, and once with each package's own estimate of the model. Both use
# the lasso.

# %% tags=["remove-input"]
part("FDR", "Power")

# %% tags=["remove-input"]
assert sorted(shown) == list(check.table.index), "every comparison is shown once"
power = check.table[check.table["comparison"].str.startswith("Power")]
widest = power["tolerance"].str.removeprefix("<= ").astype(float).max()

# %% [markdown]
# The largest difference in power is {{ values("Power").max():.3f }}. Each tolerance allows for
# the error of the simulation.
#
# ## Caveats
#
# **Agreement within a tolerance is not equality.** With {{ runs }} runs, a difference in power of
# up to {{ widest:.2f }} would have passed.
#
# **This covers the classical, global filter on Gaussian features.** R's package has no regions and
# no copies, and no counterpart to localko's default statistic or its other samplers. Those are
# [checked by simulation](../docs/validation.md).
#
# **The estimated models are not the same.** The packages estimate the covariance and choose s in
# different ways. On other data, either may have more power.
#
# **The inputs are simulated.** With R and `knockoff` installed, `localko crosscheck DATA --outcome
# COL` makes the comparison on a table of your own.
