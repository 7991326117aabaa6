# %% [markdown]
# # The paper reproduced
#
# Figures 1 and 2 of Gimenez and Zou (2019), computed afresh, and what anchored membership adds to
# their algorithm.

# %% [markdown]
# ## The question
#
# *Discovering Conditionally Salient Features with Statistical Guarantees* (Gimenez and Zou, ICML
# 2019) makes two claims by simulation. The local filter controls the false discovery rate (FDR) in
# each region, however few rows that region has. And a coarser analysis does not control the FDR in
# finer regions. Do both hold in localko, and at what cost in power?
#
# ## The design
#
# The features are genotypes, 0, 1 or 2, from a hidden Markov model. Three of them are *switches*,
# which sort people into the four leaves of a tree. In each leaf, other features act on a binary
# outcome through a logistic model.

# %%
import pandas as pd

import localko as lk

study = lk.simulate.switch_design(n=4000, p=200, features="hmm", seed=1)
list(study.regions(4))

# %% [markdown]
# There are {{ study.X.shape[1] }} features, of which {{ (study.effects.iloc[0] != 0).sum() }} act
# in each leaf, each with a coefficient of ±{{ study.effects.abs().max().max() }} per standard
# deviation. A discovery is false if it is no switch and acts nowhere in its region. Power is the
# share found of the features that act there.
#
# ## One study, two ways to choose rows
#
# A knockoff has its own values of the switches, so a row and its knockoff may fall in different
# regions. Rows chosen by the real switches alone do not allow a fair test of those switches.
#
# - **Paired** membership, the paper's Algorithm 1, keeps a row only if its knockoff lies in the
#   region too. Every feature is tested, and rows are lost.
# - **Anchored** membership, localko's default, chooses rows by the real switches, adjusts for them
#   and does not test them. Swapping any other feature with its knockoff moves no row in or out, so
#   the guarantee stands and no row is lost.
#
# As in the paper, the knockoffs come from the true model and the regions are the true ones. The
# filter is the classical one, with scores from a logistic regression, and not localko's default.

# %%
results = {
    membership: lk.local_knockoffs(
        study.X,
        study.y,
        regions=study.regions(4),
        membership=membership,
        knockoffs=study.sampler,
        statistic="logistic",
        fdr=0.2,
        effects=False,
        seed=1,
    )
    for membership in ("paired", "anchored")
}
pd.concat({name: r.regions[["n_rows"]].join(study.score(r)) for name, r in results.items()})

# %% tags=["remove-input"]
import prose

used = {name: r.regions["n_rows"].sum() for name, r in results.items()}
assert used["paired"] < used["anchored"] == len(study.X)
assert all(r.guarantee == "exact" for r in results.values())

# %% [markdown]
# Paired membership uses {{ used["paired"]:, }} of the {{ len(study.X):, }} rows, and anchored
# membership all of them. Their mean powers are {{ study.power(results["paired"]):.2f }} and
# {{ study.power(results["anchored"]):.2f }}. `fdp` is the false discovery proportion of this one
# study, and the FDR is its mean over many.
#
# ## Figure 1: local power and local FDR
#
# We repeat that analysis with 1, 2 and 4 regions, over a range of sample sizes. The loop is in
# `benchmarks/paper_figures.py`.

# %% alt="Local power and local FDR against the sample size, for paired and anchored membership"
import paper_figures

sizes = [1000, 2000, 4000, 8000, 16000]  # quick: [2000, 4000]
runs = 20  # quick: 4
scores = paper_figures.experiment(sizes, runs, seed=1)
paper_figures.figure_1(scores)

# %% tags=["remove-input"]
q, keys = paper_figures.FDR, ["membership", "regions", "n"]
by_run = scores.groupby([*keys, "run"])[["fdp", "power", "finest_fdp", "rows"]].mean().sort_index()
means = by_run.groupby(keys).mean()
worst = means["fdp"].idxmax()
for _, curve in by_run.groupby(["membership", "regions"]):
    assert not prose.exceeds(curve["fdp"], q), "the local FDR holds"
    power = curve.groupby("n")["power"].mean()
    assert power.iloc[-1] > power.iloc[0], "power rises with n"
curves = by_run.groupby(["membership", "regions"])["fdp"].mean()

# %% [markdown]
# Dots are single regions, averaged over the {{ runs }} runs. Lines are their mean, with its
# standard error. The left column is the paper's method. With one region no row can leave it, so
# that curve is the same in both columns.
#
# The first claim holds. Averaged over the sample sizes, the curves have local FDRs from
# {{ curves.min():.2f }} to {{ curves.max():.2f }}, for a target of {{ q }}. The highest of
# all their points is {{ prose.mean(by_run.loc[worst, "fdp"]) }}, which is
# {{ prose.against(by_run.loc[worst, "fdp"], q) }}. On every curve, power is higher at the largest
# sample than at the smallest.
#
# ## Figure 2: a coarse analysis, judged finely
#
# Now take the same selections, and judge each in the four finest regions. A feature that acts in
# one leaf is a true global discovery, and a false one in the other three.

# %% alt="The FDR in the four finest regions, of the filter run with 1, 2 and 4 regions"
paper_figures.figure_2(scores)

# %% tags=["remove-input"]
finest = {k: by_run.loc[("paired", k, sizes[-1]), "finest_fdp"] for k in (1, 2, 4)}
assert min(finest[1].mean(), finest[2].mean()) > 1.5 * q, "coarse analyses fail"

# %% [markdown]
# The second claim holds too. With {{ sizes[-1]:, }} rows and paired membership, the global list
# has an FDR of {{ prose.mean(finest[1]) }} in the finest regions, and the two-region lists
# {{ prose.mean(finest[2]) }}. More data cannot mend this: the better a coarse analysis finds what
# acts somewhere, the more it reports that does not act here. The four-region lists have
# {{ prose.mean(finest[4]) }}, which is {{ prose.against(finest[4], q) }}.
#
# ## What anchored membership adds
#
# With four regions, these are the mean rows and the mean power of a region.

# %%
four = scores[scores["regions"] == 4].pivot_table(["rows", "power"], "n", "membership")
four.round(2).astype({("rows", "anchored"): int, ("rows", "paired"): int})

# %% tags=["remove-input"]
gain = four["power", "anchored"] - four["power", "paired"]
kept = (four["rows", "paired"] / four["rows", "anchored"]).mean()
assert gain.mean() > 0, "anchored membership has more power"

# %% [markdown]
# Paired membership keeps {{ kept:.0% }} of a region's rows, so it needs about {{ 1 / kept:.1f }}
# times the sample to test on as many. The gap in power is widest at n = {{ gain.idxmax():, }}:
# {{ four.loc[gain.idxmax(), ("power", "anchored")]:.2f }} against
# {{ four.loc[gain.idxmax(), ("power", "paired")]:.2f }}. The price is that anchored membership says
# nothing of the switches themselves. Ask for `membership="paired"` if they must be tested.
#
# ## Caveats
#
# **This reproduces the design, not the digits.** The paper does not give its effect sizes, its
# number of effects or the parameters of its model, so those are localko's own choices.
#
# **The classical filter needs many effects.** At a target of {{ q }} it makes no discovery in a
# region, or at least {{ round(1 / q) }}. The default has
# [no such floor](../docs/choosing.md#copies).
#
# **The conditions are ideal.** The feature model is known, which makes the guarantee exact, and the
# regions are the true ones. In practice the first is estimated and the second must be guessed or
# learned.
#
# **Power is not the same quantity on each curve.** The global analysis has four times as many
# features to find as a leaf has, and each of them acts on only about a quarter of its rows.
#
# **The rows that paired membership loses depend on the knockoffs.** The closer a switch's knockoff
# is to the switch, the fewer are lost.
