# %% [markdown]
# # Getting started
#
# Which features matter, for whom, and by how much? A first analysis of real data, and a simulation
# that shows why subgroups need lists of their own.

# %% [markdown]
# ## The question and the data
#
# A study of diabetes measured each patient's age, body mass index (`bmi`), blood pressure (`bp`)
# and six values in the blood (`s1` to `s6`). The outcome, `target`, is how far the disease had
# progressed a year later (Efron et al. 2004). Which measurements predict it in each sex? The data
# come with scikit-learn, which codes the sexes as 1 and 2 and does not say which is which.

# %%
from sklearn.datasets import load_diabetes

import localko as lk

diabetes = load_diabetes(as_frame=True, scaled=False).frame
diabetes.head(3)

# %% [markdown]
# ## The analysis
#
# Name the outcome and the subgroups, which localko calls *regions*. Every other column is tested.

# %%
result = lk.local_knockoffs(diabetes, "target", regions="sex", fdr=0.1, seed=1)
result

# %% tags=["remove-input"]
import prose

first, second = result.selected.values()
assert "bmi" in first and "bmi" in second
assert any({"s1", "s2"} <= set(members) for members in result.sets["members"])
effects = result.effects.set_index(["feature", "region"])
bmi = effects.loc["bmi"].iloc[0]
differing = result.differences.query("differs")["feature"]

# %% [markdown]
# Each line is a *signal*. A *confirmed* feature tells us something that the other columns do not.
# These discoveries are {{ prose.names(first) }} in the first sex, and {{ prose.names(second) }} in
# the second. Each list has a false discovery rate (FDR) of at most {{ result.fdr }}: over many such
# studies, at most {{ result.fdr:.0% }} of a list would be false on average.
#
# Some columns can hardly pass that test, however much they matter. Total cholesterol (`s1`) is all
# but determined by the other lipids, so it adds nothing to them. localko therefore also tests such
# features together, as a *set*, with the same FDR. If a set is selected, some member of it matters.
# Which member is only *likely*, and a line gives the probabilities. Its effect is that of the most
# probable member, the *lead*.

# %%
result.sets

# %% [markdown]
# `result.signals` has a row for each line above.

# %%
result.signals[["region", "lead", "likely", "set", "confirmed"]]

# %% [markdown]
# To get there, localko gave each feature a *knockoff*. That is an artificial column which relates
# to the other features just as the real one does, but is made without a look at the outcome. It
# then mixed the two, row by row, into several more rivals, called *copies*. A statistic tried to
# pick the real column out of this line-up by how well it explains the outcome. For a feature that
# does nothing it can only guess, so the wrong picks show how many of the right ones are luck.
#
# W is the weight of evidence behind a pick. It is positive if the pick was the real column.

# %% alt="The statistic W of each feature in each sex, with the threshold"
result.plot("w")

# %% [markdown]
# `result.table` holds every test of a single feature. `qvalue` is the lowest FDR at which the
# feature would be selected, and `sign` is the direction of its effect.

# %%
result.table.query("selected")

# %% [markdown]
# ## How large are the effects, and do they differ?
#
# A discovery says only that a feature matters. For the size, localko fits a regression in each
# region, with robust standard errors.

# %% alt="A forest plot of each effect in each sex"
result.plot("effects")

# %% [markdown]
# In the first sex, one more unit of body mass index goes with {{ bmi.estimate:.1f }} more units of
# progression, with a 95% interval from {{ bmi.low:.1f }} to {{ bmi.high:.1f }}, when the other
# features are the same. `result.effects` has these numbers.
#
# It is tempting to compare the two lists of discoveries, but a feature can be on one and off the
# other by chance. `result.differences` tests whether the effects themselves differ.

# %%
result.differences.drop(columns="note")

# %% [markdown]
# At an FDR of {{ result.fdr }}, it finds a difference for {{ prose.names(differing) }}. A feature
# can differ without being discovered in either region, if it has two small effects of opposite
# sign. [Effects and differences](../docs/effects.md) says what these regressions assume.
#
# ## Before you publish
#
# Knockoffs are random, so another seed may give another list. Combining several draws makes the
# list more stable. It keeps the guarantee if you decide on it before you look at the outcome.

# %%
stable = lk.local_knockoffs(diabetes, "target", regions="sex", draws="auto", seed=1)
stable.selected

# %% [markdown]
# The guarantee is {{ result.guarantee }}, because {{ result.guarantee_reason }}. `lk.calibrate`
# puts that model to the test. It keeps the real features, simulates outcomes with effects that we
# know, and counts the mistakes.

# %%
runs = 100  # quick: 8
lk.calibrate(diabetes, drop=["target"], regions="sex", runs=runs, seed=1)

# %% [markdown]
# The report is one file to hand to a colleague. It has the results, the checks, and a methods
# paragraph with references.

# %%
stable.report("diabetes.html")

# %% [markdown]
# ## Why not one analysis of everybody?
#
# To mark the answers, we need data whose truth we know. In this simulated cohort, some markers act
# only in smokers and some only in non-smokers. Others have *opposed* effects, which cancel on
# average, and a few have one weak effect that is *shared* by both groups.

# %%
import numpy as np
import pandas as pd

markers = [f"m{j:02d}" for j in range(1, 41)]
truth = pd.DataFrame(0.0, index=markers, columns=["smokers", "non-smokers"])
truth.loc["m01":"m03", "smokers"] = 0.3
truth.loc["m11":"m16", "non-smokers"] = 0.2
truth.loc["m21":"m23"] = [0.35, -0.15]  # opposed
truth.loc["m31":"m34"] = [0.1, 0.1]  # shared


def make_cohort(seed, n=1500):
    rng = np.random.default_rng(seed)
    X = lk.simulate.ar1_features(n, len(markers), 0.3, rng)  # neighbours are correlated
    smoker = rng.random(n) < 0.3
    signal = np.where(smoker, X @ truth["smokers"], X @ truth["non-smokers"])
    damage = signal + 0.5 * smoker + rng.normal(size=n)
    return pd.DataFrame(X, columns=markers).assign(smoker=smoker, damage=damage)


# %% [markdown]
# A *global* analysis adjusts for smoking, and gives one list. A *local* one gives each group its
# own, here through a dictionary of named rules. We run both on many cohorts, and mark each list as
# a doctor of smokers would read it.

# %%
cohorts = 200  # quick: 12
regions = {"smokers": "smoker == True", "non-smokers": "smoker == False"}
acting = truth.index[truth["smokers"] != 0]
records, local_results = [], []
for seed in range(cohorts):
    data = make_cohort(seed)
    overall = lk.local_knockoffs(data, "damage", covariates=["smoker"], seed=seed)
    local = lk.local_knockoffs(data, "damage", regions=regions, seed=seed)
    local_results.append(local)
    for name, found in [("global", overall.selected["all"]), ("local", local.selected["smokers"])]:
        false, power = lk.simulate.fdp(found, acting), lk.simulate.power(found, acting)
        records.append({"analysis": name, "false share": false, "power": power})

marks = pd.DataFrame(records).groupby("analysis")
marks.agg(["mean", "sem"])

# %% tags=["remove-input"]
fdp = {name: part["false share"] for name, part in marks}
assert prose.exceeds(fdp["global"], local.fdr), "the global list misleads"
assert not prose.exceeds(fdp["local"], local.fdr), "the local FDR holds"
shared = truth.index[truth.prod(axis=1) > 0]
on_one_list = [
    shared.isin(r.selected["smokers"]) != shared.isin(r.selected["non-smokers"])
    for r in local_results
]
said_to_differ = [r.differences.set_index("feature").loc[shared, "differs"] for r in local_results]

# %% [markdown]
# The global list promises only that few of its markers matter to *nobody*. Read as a list for
# smokers, its FDR is {{ prose.mean(fdp["global"]) }}, against a target of {{ local.fdr }}. The
# smokers' own list has an FDR of {{ prose.mean(fdp["local"]) }}, which is
# {{ prose.against(fdp["local"], local.fdr) }}.
#
# ## Caveats
#
# **"Found in A but not in B" does not show a difference.** The shared markers act exactly alike in
# both groups. Yet such a marker was on one list and not on the other
# {{ np.mean(on_one_list):.0% }} of the time. `result.differences` said that it differs
# {{ np.mean(said_to_differ):.0% }} of the time.
#
# **One list may be worse than the average.** Of the smokers' lists,
# {{ (fdp["local"] > local.fdr).mean():.0% }} had a false share above the target, and the worst had
# {{ fdp["local"].max():.0% }}.
#
# **Choose the regions and the level before you see the outcome.** To find regions from the data,
# see [Learning regions](../docs/learning-regions.md).
#
# **A discovery is an association**, given the other features. It need not be a cause.
