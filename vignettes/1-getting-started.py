# %% [markdown]
# # Getting started: which features matter, and for whom?
#
# A global analysis gives one list for everybody, and misleads about a subgroup. A local one gives
# each subgroup its own list, with its own false discovery rate.

# %% [markdown]
# ## The question
#
# A cohort study has measured a panel of blood markers and a score for lung damage. Which markers
# are related to the score in smokers, and which in non-smokers? We simulate the cohort, so that we
# can mark the answers.

# %%
import numpy as np
import pandas as pd

import localko as lk

markers = [f"m{j:02d}" for j in range(1, 61)]
effects = pd.DataFrame(0.0, index=markers, columns=["smokers", "non-smokers"])
effects.loc["m01":"m06", "smokers"] = 0.3
effects.loc["m11":"m22", "non-smokers"] = 0.2
effects.loc["m31":"m36"] = [0.35, -0.15]  # opposed
effects.loc["m41":"m44"] = [0.1, 0.1]  # shared


def make_cohort(seed, n=2000):
    rng = np.random.default_rng(seed)
    X = lk.simulate.ar1_features(n, len(markers), 0.3, rng)  # neighbours are correlated
    smoker = rng.random(n) < 0.3
    signal = np.where(smoker, X @ effects["smokers"], X @ effects["non-smokers"])
    damage = signal + 0.5 * smoker + rng.normal(size=n)
    return pd.DataFrame(X, columns=markers).assign(smoker=smoker, damage=damage)


cohort = make_cohort(seed=0)
cohort[["damage", "smoker", "m01", "m02", "m03"]].head(3)

# %% tags=["remove-input"]
import prose

acts = effects != 0
opposed = effects.index[effects.prod(axis=1) < 0]
shared = effects.index[effects.prod(axis=1) > 0]
only = {group: effects.index[acts[group] & ~acts.all(axis=1)] for group in effects}
assert np.allclose(effects.loc[opposed] @ [0.3, 0.7], 0), "the opposed effects cancel"
assert effects.loc[shared].nunique(axis=1).eq(1).all(), "the shared effects are equal"

# %% [markdown]
# Of the {{ len(cohort):, }} people, {{ cohort.smoker.sum():, }} smoke. Of the {{ len(markers) }}
# markers, {{ len(only["smokers"]) }} act only in smokers and {{ len(only["non-smokers"]) }} only in
# non-smokers. Another {{ len(opposed) }} have *opposed* effects, which cancel on average, and
# {{ len(shared) }} have one weak effect that is *shared* by both groups. The rest do nothing.
#
# ## The global analysis
#
# The knockoff filter makes a decoy for each marker. This *knockoff* relates to the other markers
# just as the real one does, but is made without a look at the outcome. A lasso is fitted to markers
# and knockoffs together, and the statistic W says by how much each marker beats its own knockoff.
# For a marker that does nothing, W is as likely to be negative as positive. So the negative values
# tell how many of the positive ones are luck, and the filter sets its threshold from that.
#
# What it controls is the false discovery rate (FDR): the expected share of mistakes in the list.

# %%
overall = lk.local_knockoffs(cohort, "damage", covariates=["smoker"], fdr=0.1, seed=1)
overall

# %% [markdown]
# This list promises that, on average, few of its markers matter to *nobody*. But a reader who
# treats smokers will take it to be about smokers. Let us mark it for each group.


# %%
def mark(found, group):
    acting = effects.index[effects[group] != 0]
    return {
        "found": len(found),
        "false": len(set(found) - set(acting)),
        "false share": lk.simulate.fdp(found, acting),
        "power": lk.simulate.power(found, acting),
    }


marks = pd.DataFrame([mark(overall.selected["all"], group) for group in effects], effects.columns)
marks

# %% [markdown]
# Read as a list for smokers, {{ marks.loc["smokers", "false"] }} of its
# {{ marks.loc["smokers", "found"] }} markers are false, or
# {{ marks.loc["smokers", "false share"]:.0% }}, where we asked for {{ overall.fdr:.0% }}. And it
# finds {{ opposed.isin(overall.selected["all"]).sum() }} of the {{ len(opposed) }} opposed
# markers, although in smokers they have the strongest effects of all. Adjusting for smoking is no
# help: it allows smokers another mean, but not other effects.

# %% tags=["remove-input"]
assert marks.loc["smokers", "false share"] > 2 * overall.fdr, "the global list misleads"
assert opposed.isin(overall.selected["all"]).mean() <= 0.5, "it misses the opposed markers"
assert effects["smokers"].abs().idxmax() in opposed

# %% [markdown]
# ## The local analysis
#
# Name the subgroups, which localko calls *regions*, and the filter runs in each with the FDR
# controlled in each. `regions="smoker"` would make one region for each level of that column. Rules
# can say more, as in `"smoker == True & age > 50"`, and a dictionary gives them names.

# %% alt="A grid of the two regions against the markers found in each"
regions = {"smokers": "smoker == True", "non-smokers": "smoker == False"}
result = lk.local_knockoffs(cohort, "damage", regions=regions, fdr=0.1, seed=1)
result.plot()

# %%
marks = pd.DataFrame([mark(result.selected[group], group) for group in effects], effects.columns)
marks

# %% [markdown]
# The smokers' own list has {{ prose.count(marks.loc["smokers", "found"], "marker") }}, with
# {{ prose.count(marks.loc["smokers", "false"], "mistake") }}. The FDR is an average, so one list
# may fall on either side of it; we check the average below. Of the opposed markers,
# {{ opposed.isin(result.selected["smokers"]).sum() }} are now found in smokers and
# {{ opposed.isin(result.selected["non-smokers"]).sum() }} in non-smokers.
# {{ prose.COMPARISON_CAVEAT }}
#
# Each region has its own W and its own threshold.

# %% alt="The largest statistics W of each region, with its threshold"
result.plot("w")

# %% [markdown]
# `result.table` has every test. `sign` is the direction of the effect, which W does not give, and
# `qvalue` is the lowest FDR at which the marker would be selected. The report is one file to hand
# to a colleague.

# %%
result.report("lung.html")
result.table.query("feature in ['m01', 'm31']")

# %% [markdown]
# ## Does the error rate hold?
#
# One cohort cannot tell, because the FDR is an average over studies. So we repeat the study.

# %%
runs = 200  # quick: 30
records = []
for seed in range(1, runs + 1):
    data = make_cohort(seed)
    one = lk.local_knockoffs(data, "damage", covariates=["smoker"], fdr=0.1, seed=seed)
    each = lk.local_knockoffs(data, "damage", regions=regions, fdr=0.1, seed=seed)
    for group in effects:
        for analysis, found in [("global", one.selected["all"]), ("local", each.selected[group])]:
            labels = {"group": group, "analysis": analysis, "markers": found}
            records.append(labels | mark(found, group))

studies = pd.DataFrame(records).groupby(["group", "analysis"], sort=False)
studies[["false share", "power"]].agg(["mean", "sem"])

# %% tags=["remove-input"]
fdp = {key: part["false share"] for key, part in studies}
assert prose.exceeds(fdp["smokers", "global"], result.fdr)
assert not any(prose.exceeds(fdp[group, "local"], result.fdr) for group in effects)
in_smokers, in_others = (
    np.array([shared.isin(found) for found in studies.get_group((group, "local"))["markers"]])
    for group in effects
)
unlucky = pd.concat([fdp[group, "local"] for group in effects])

# %% [markdown]
# Over {{ runs }} cohorts, the global list has an FDR of {{ prose.mean(fdp["smokers", "global"]) }}
# among smokers, against a target of {{ result.fdr }}. The local list has
# {{ prose.mean(fdp["smokers", "local"]) }}, which is
# {{ prose.against(fdp["smokers", "local"], result.fdr) }}. Among non-smokers it has
# {{ prose.mean(fdp["non-smokers", "local"]) }}, which is
# {{ prose.against(fdp["non-smokers", "local"], result.fdr) }}.
#
# ## Caveats
#
# **"Found in A but not in B" does not show a difference.** The shared markers act exactly alike
# in both groups. Yet over these studies, such a marker was on one list and not on the other
# {{ (in_smokers != in_others).mean():.0% }} of the time. It was found in
# {{ in_smokers.mean():.0% }} of the smokers' lists and {{ in_others.mean():.0% }} of the
# non-smokers', who have more rows. To claim a difference, test the interaction.
#
# **One list may be worse than the average.** Of the local lists,
# {{ (unlucky > result.fdr).mean():.0% }} had a false share above the target, and the worst had
# {{ unlucky.max():.0% }}.
#
# **A short list cannot be found.** At an FDR of {{ result.fdr }} a region gives no discovery, or at
# least {{ round(1 / result.fdr) }}. Cut the data too finely and every region comes back empty.
#
# **The guarantee here is {{ result.guarantee }}**, because {{ result.guarantee_reason }}. It rests
# on a model of the markers, and on none of the outcome. `result.diagnostics` checks that model: the
# knockoffs passed in {{ result.diagnostics.credible.sum() }} of the {{ len(regions) }} regions.
#
# **Choose the regions and the level before you see the outcome.** To find regions from the data,
# use `lk.Learn`, the subject of the third vignette.
#
# **A discovery is an association**, given the other markers. It need not be a cause.
