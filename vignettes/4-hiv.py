# %% [markdown]
# # HIV drug resistance
#
# Which mutations of the virus go with resistance to a drug? An analysis of real data, checked
# against known positions, with derandomising to make it depend less on the seed.

# %% [markdown]
# ## The question and the data
#
# Indinavir inhibits the protease of HIV-1, and mutations of the protease can make the virus
# resistant. Mutations come in clusters, so many go with resistance only by the company they keep.
# We want those that tell us something *given all the others*.
#
# The data are from the Stanford HIV Drug Resistance Database (Rhee et al. 2005, 2006). They do not
# come with localko, and [Real data](../docs/data.md#hiv) says where to get them. Below, `data` is
# the folder that `LOCALKO_DATA` names.

# %%
import pandas as pd

import localko as lk

hiv = lk.read_table("data/hiv/hiv_indinavir.csv")
known = set(lk.read_table("data/hiv/NP_TSM_PI.tsv")["Position"])
hiv[["log_resistance", "P10.I", "P46.I", "P54.V", "P82.A", "P90.M"]].head(3)

# %% tags=["remove-input"]
mutations = hiv.drop(columns="log_resistance")
assert mutations.isin([0, 1]).all().all()
assert {"X", "Z"} <= {name[-1] for name in mutations}

# %% [markdown]
# Each of the {{ len(hiv) }} rows is a sample of virus, and the outcome is the logarithm of its fold
# resistance. Each of the {{ mutations.shape[1] }} other columns marks one mutation: `P90.M` is
# methionine at position 90. Rare and duplicate columns have been removed, but half of the rest
# still occur in at most {{ mutations.sum().median():.0f }} samples.
#
# For a check we have {{ len(known) }} *treatment-selected* positions, where mutations are more
# common in patients who have taken protease inhibitors. We call these the known positions.
#
# ## One draw of the knockoffs

# %%
single = lk.local_knockoffs(hiv, "log_resistance", fdr=0.2, seed=1)
single

# %% tags=["remove-input"]
assert any("follows the row order" in warning for warning in single.warnings), "see the caveats"

# %% [markdown]
# localko chose {{ single.settings["knockoffs"] }} knockoffs, as the columns are binary, and they
# {{ "passed" if single.diagnostics.credible.all() else "failed" }} its check of exchangeability.
# But knockoffs are random. Would a colleague with another seed get the same list?

# %%
from itertools import combinations


def position(mutation):
    return int(mutation[1:].split(".")[0])


def summarise(found):
    positions = {position(mutation) for mutation in found}
    return {"mutations": len(found), "positions": len(positions), "known": len(positions & known)}


def overlap(lists):
    """Shared discoveries as a share of all that either list has, averaged over pairs of lists."""
    return pd.Series([len(a & b) / max(len(a | b), 1) for a, b in combinations(lists, 2)]).mean()


seeds = range(1, 9)  # quick: range(1, 3)
options = {"fdr": 0.2, "effects": False}
fits = [lk.local_knockoffs(hiv, "log_resistance", seed=seed, **options) for seed in seeds]
lists = [set(fit.selected["all"]) for fit in fits]
pd.DataFrame(map(summarise, lists), pd.Index(seeds, name="seed")).T

# %% [markdown]
# The {{ len(seeds) }} lists have from {{ min(map(len, lists)) }} to {{ max(map(len, lists)) }}
# mutations. Of the {{ len(set.union(*lists)) }} that are on any list,
# {{ len(set.intersection(*lists)) }} are on all, and two lists overlap by {{ overlap(lists):.0% }}
# on average. The guarantee holds for a seed chosen in advance, and not for the best of several.
#
# ## Derandomising
#
# Keeping what most draws select would carry no guarantee. Instead, `draws` turns each draw into
# e-values, averages them, and selects by the e-BH procedure, which controls the false discovery
# rate (FDR) at the same level (Ren and Barber 2024).

# %%
draws = "auto"  # quick: 4
fits = [lk.local_knockoffs(hiv, "log_resistance", draws=draws, seed=s, **options) for s in seeds]
stable_lists = [set(fit.selected["all"]) for fit in fits]
pd.DataFrame(map(summarise, stable_lists), pd.Index(seeds, name="seed")).T

# %% [markdown]
# With {{ fits[0].settings["draws"] }} draws, two lists overlap by
# {{ overlap(stable_lists):.0% }}, against
# {{ overlap(lists):.0% }} with one. They have {{ sum(map(len, stable_lists)) / len(seeds):.0f }}
# mutations on average, against {{ sum(map(len, lists)) / len(seeds):.0f }}. Averaging does not
# remove all chance, and it can cost discoveries, since each draw is filtered at a stricter level.
# We report the first seed.

# %% alt="How often single draws select each mutation, and which the averaged e-values select"
result = fits[0]
result.plot("stability")

# %% [markdown]
# ## Against the known positions

# %% tags=["hide-input"] alt="The largest W at each position, with known positions shaded"
import matplotlib.pyplot as plt

table = result.table.assign(position=result.table["feature"].map(position))
found = table[table["selected"]]
strongest = table.groupby("position").agg({"W": "max", "selected": "any"})
hits, others = strongest[strongest["selected"]], strongest[~strongest["selected"]]

figure, axes = plt.subplots(figsize=(8.4, 3.2), layout="constrained")
bands = [axes.axvspan(at - 0.5, at + 0.5, color="#DCE9F2", linewidth=0) for at in known]
bands[0].set_label("known position")
axes.vlines(hits.index, 0, hits["W"], color="#D55E00", linewidth=1)
axes.scatter(hits.index, hits["W"], s=22, color="#D55E00", label="a mutation is selected")
axes.scatter(others.index, others["W"], s=9, marker="x", color="0.4", label="none is selected")
for at, W in hits["W"].nlargest(12).items():
    axes.annotate(at, (at, W), (0, 4), textcoords="offset points", ha="center", fontsize=7.5)
axes.set_yscale("symlog")
axes.yaxis.set_major_formatter("{x:g}")
axes.set(xlabel="Position in the protease", ylabel="Largest mean W", xlim=(0, 100), ymargin=0.1)
figure.legend(loc="outside upper left", ncols=3, frameon=False)
plt.show()

# %% tags=["remove-input"]
named, tested = set(found["position"]), set(table["position"])
share, base_rate = len(named & known) / len(named), len(tested & known) / len(tested)
assert share > base_rate, "the discoveries favour the known positions"
lower = found[found["sign"] < 0]["feature"]

# %% [markdown]
# The {{ len(found) }} selected mutations lie at {{ len(named) }} positions, and
# {{ len(named & known) }} of those are known: {{ share:.0% }}, where positions picked at random
# from those tested would give {{ base_rate:.0% }}. The other {{ len(known - named) }} known
# positions are not found.
#
# The positions that are found and not known are: {{ prose.names(sorted(named - known)) }}. They may
# be false discoveries, or real effects that the list lacks.
#
# A discovery need not raise resistance. Those that go with *lower* resistance, given the other
# mutations, are: {{ prose.names(lower) }}.
#
# ## With and without one mutation
#
# So far the analysis is global. A local one asks what matters in viruses that carry a given
# mutation, and what in those that do not. We take `P90.M`, which {{ hiv["P90.M"].sum() }} samples
# carry, because it is common enough to leave two regions of useful size. It defines the regions, so
# it is not tested.

# %% alt="A grid of the two regions against the mutations found in each"
regions = {"with 90M": "P90.M == 1", "without 90M": "P90.M == 0"}
local = lk.local_knockoffs(hiv, "log_resistance", regions=regions, fdr=0.2, draws=draws, seed=1)
local.plot()

# %% tags=["remove-input"]
carriers, rest = (set(local.selected[name]) for name in regions)
rarely = hiv.loc[hiv["P90.M"] == 1, sorted(rest - carriers)].sum() < 5

# %% [markdown]
# There are {{ len(carriers) }} discoveries with the mutation and {{ len(rest) }} without, and
# {{ len(carriers & rest) }} are common to both. That the lists differ does not show that the
# effects do. The regions differ in size, and in which mutations they have at all: of the
# {{ len(rarely) }} found only without 90M, {{ rarely.sum() }} occur in fewer than five samples with
# it. `local.differences` is the proper test. These mutations have its smallest p-values.

# %%
local.differences.nsmallest(5, "p_value").drop(columns="note")

# %% [markdown]
# At an FDR of {{ local.fdr }}, it finds
# {{ prose.count(local.differences["differs"].sum(), "mutation") }} whose effect on the logarithm of
# resistance depends on 90M.
#
# ## Caveats
#
# **The guarantee is {{ result.guarantee }}**, because {{ result.guarantee_reason }}. Rare
# binary columns are hard to model, and `lk.calibrate` puts the model to a test. It keeps the real
# mutations, plants effects that we know, and counts the mistakes.

# %%
runs = 48  # quick: 4
lk.calibrate(hiv, drop=["log_resistance"], fdr=0.2, runs=runs, seed=1)

# %% [markdown]
# **The known positions are only an approximate truth.** They are for protease inhibitors as a
# class, and they mark what treatment selects, which is not the same as what causes resistance. The
# FDR is also over mutations, not positions. So the share of positions that are not known is no
# estimate of it.
#
# **The columns were coded by others.** We take them as they come, including some whose letter,
# X or Z, names no single amino acid.
#
# **The rows are not independent**, although the method takes them to be. Samples of a virus are
# related by descent, and the first run warns that the outcome's residual follows the order of the
# rows. The table names no patient or study to give as `clusters`, so the FDR may be above its
# target. The calibration draws independent outcomes, and cannot show this.
#
# **A discovery is an association**, given the mutations in the table. It may stand in for one that
# was removed, or for a change outside the protease.
