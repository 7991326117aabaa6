# %% [markdown]
# # Learning regions from the data
#
# Three ways to find where the effects change, and why a search for regions needs a guard.

# %% [markdown]
# ## The question
#
# Often nobody knows which subgroups to look at. Can the data choose them, and does the false
# discovery rate (FDR) survive the choice?
#
# We use the paper's switch design with Gaussian features. Three *switches* sort the rows into four
# leaves, and in each leaf other features act on a binary outcome. The learners are told nothing of
# this. These are the rules that they should find:

# %%
import pandas as pd

import localko as lk

study = lk.simulate.switch_design(n=4000, p=60, seed=1)
list(study.regions())

# %% [markdown]
# ## Three methods, two guards
#
# | Method | Splits where | Guard |
# |---|---|---|
# | `"scan"`, the default | a switch changes other features' effects | mask |
# | `"greedy"`, the paper's Algorithm 2 | the two sides' importances differ most | split |
# | `"saliency"`, the paper's appendix | a neural network's gradients differ most | split |
#
# The *split* guard learns on some rows and tests on the others. The *mask* guard (after Gablenz,
# Sesia, Sun and Sabatti, 2026) shows the learner each value and its knockoff as an unordered pair.
# What it learns cannot favour the real one, so every row may be tested. The learner may unmask a
# column to split on it, and that column is then not tested in the leaves below.
#
# We pass the true feature model as `knockoffs`, so that the guarantee is exact.

# %% alt="The tree that the scan learned, with the rows and discoveries of each leaf"
options = {"knockoffs": study.sampler, "fdr": 0.2, "seed": 1}
scan = lk.local_knockoffs(study.X, study.y, regions=lk.Learn("scan", depth=2), **options)
scan.plot("tree")

# %% tags=["remove-input"]
import prose

switches = {node.split.column for node, _ in scan.tree.walk() if node.split}
assert scan.settings["guard"] == "mask" and scan.regions["n_rows"].sum() == len(study.X)

# %% [markdown]
# The scan made {{ prose.count(len(scan.regions), "region") }}, using
# {{ len(switches & set(study.switches)) }} of the {{ len(study.switches) }} true switches. All
# {{ len(study.X):, }} rows were then tested.

# %% alt="A grid of the learned regions against the features found in each"
scan.plot()

# %% [markdown]
# {{ prose.COMPARISON_CAVEAT }} The other two methods are called in the same way.

# %%
fits = {"scan": scan}
for method in ("greedy", "saliency"):
    fits[method] = lk.local_knockoffs(study.X, study.y, regions=lk.Learn(method), **options)

scores = {name: fit.regions[["n_rows"]].join(study.score(fit)) for name, fit in fits.items()}
pd.concat(scores).drop(columns="power")

# %% [markdown]
# `n_rows` counts the rows that were tested, and `fdp` is the share of a region's discoveries that
# act nowhere in it. A poor partition does not break the guarantee. A region that mixes several
# leaves only has more features that act somewhere inside, so a discovery there says less.
#
# ## Which method finds more?
#
# We repeat the study. Here a region earns power only if nine in ten of its rows share one true
# leaf, so a vague region earns none. Greedy takes its candidate switches from a global selection,
# and these switches, having no main effect, seldom get into one. So we also run it with hints: ten
# candidates that include the switches, and the true place to cut.

# %%
runs = 20  # quick: 3
records = []
for seed in range(2, runs + 2):
    data = lk.simulate.switch_design(n=4000, p=60, seed=seed)
    ten = [*data.switches, *data.X.columns.drop(list(data.switches))[:7]]
    choices = {
        "true regions": data.regions(),
        "scan": lk.Learn("scan"),
        "saliency": lk.Learn("saliency"),
        "greedy": lk.Learn("greedy"),
        "greedy with hints": lk.Learn("greedy", candidates=ten, split_values=[0]),
    }
    for name, regions in choices.items():
        fit = lk.local_knockoffs(
            data.X, data.y, regions=regions, knockoffs=data.sampler, fdr=0.2, seed=seed
        )
        fdp = data.score(fit)["fdp"].mean()
        records.append({"regions": name, "fdp": fdp, "power": data.power(fit)})

methods = pd.DataFrame(records).groupby("regions", sort=False)
methods.agg(["mean", "sem"])

# %% tags=["remove-input"]
power = {name: part["power"] for name, part in methods}
highest = methods.get_group(methods["fdp"].mean().idxmax())["fdp"]

# %% [markdown]
# Over {{ runs }} studies the scan has a power of {{ prose.mean(power["scan"]) }}, where knowing the
# regions gives {{ prose.mean(power["true regions"]) }}. Saliency has
# {{ prose.mean(power["saliency"]) }}. Greedy has {{ prose.mean(power["greedy"]) }} on its own, and
# {{ prose.mean(power["greedy with hints"]) }} with hints. The highest FDR in the table is
# {{ prose.mean(highest) }}, which is {{ prose.against(highest, scan.fdr) }} of {{ scan.fdr }}.
#
# ## What goes wrong without a guard
#
# The paper says that its guarantee holds for any partition. Its proof needs the partition to be
# fixed before the outcome is seen. A learner that sees the real features picks the regions where
# they happen to fit the outcome, and the knockoffs get no such help.
#
# To show this, we take an outcome that is pure noise, so that every discovery is false. The scan
# seldom splits without evidence, so we force it with `min_evidence=0`, as if an analyst were set
# on finding subgroups. `lk.learn_regions` returns a tree to test on *other* data, and the first arm
# below misuses it. `control="pooled"` asks for one FDR over all regions, which on noise is the
# chance of reporting anything at all.

# %%
eager = lk.Learn("scan", depth=3, min_evidence=0)
trials = 100  # quick: 20
records = []
for seed in range(trials):
    noise = lk.simulate.switch_design(n=1000, p=50, effect=0, seed=seed)
    X, y = noise.X, noise.y
    options = {"knockoffs": noise.sampler, "control": "pooled", "fdr": 0.2, "seed": seed}
    from_all = lk.learn_regions(X, y, eager, seed=seed).rules
    from_half = lk.learn_regions(X[:500], y[:500], eager, seed=seed).rules
    arms = {
        "no guard": lk.local_knockoffs(X, y, regions=from_all, **options),  # not valid
        "split": lk.local_knockoffs(X[500:], y[500:], regions=from_half, **options),
        "mask": lk.local_knockoffs(X, y, regions=eager, **options),
    }
    for guard, fit in arms.items():
        W, found = fit.table["W"], fit.table["selected"]
        records.append({"guard": guard, "fdp": found.any(), "wins": (W[W != 0] > 0).mean()})

guards = pd.DataFrame(records).groupby("guard", sort=False)

# %% tags=["hide-input"] alt="The FDR on pure noise, and the share of wins, by guard"
import matplotlib.pyplot as plt

figure, panels = plt.subplots(1, 2, figsize=(7.2, 2.1), sharey=True, layout="constrained")
titles = {"fdp": "FDR (dashed: the target)", "wins": "Share of wins (dashed: a fair contest)"}
for axes, (measure, title), line in zip(panels, titles.items(), (0.2, 0.5), strict=True):
    mean, error = guards[measure].mean(), guards[measure].sem()
    axes.errorbar(mean, mean.index, xerr=2 * error, fmt="o", color="#0072B2", capsize=3)
    axes.axvline(line, color="0.3", linestyle="--", linewidth=1)
    axes.set(title=title, ylim=(2.5, -0.5), xlabel="Mean, with two standard errors")

# %% tags=["remove-input"]
arm = dict(list(guards))
assert prose.exceeds(arm["no guard"]["wins"].dropna(), 0.5), "unfair without a guard"
assert not any(prose.exceeds(arm[g]["fdp"], 0.2) for g in ("split", "mask"))

# %% [markdown]
# Without a guard, {{ arm["no guard"].fdp.sum() }} of the {{ trials }} noise studies report
# discoveries. That is an FDR of {{ prose.mean(arm["no guard"].fdp) }}, which is
# {{ prose.against(arm["no guard"].fdp, 0.2) }}. With the split it is
# {{ prose.mean(arm["split"].fdp) }}, and with the mask {{ prose.mean(arm["mask"].fdp) }}.
#
# The right panel shows the cause. The filter counts on a useless feature beating its knockoff half
# of the time, ties aside. Without a guard it wins {{ arm["no guard"].wins.mean():.0% }} of the
# time, against {{ arm["split"].wins.mean():.0% }} with the split and
# {{ arm["mask"].wins.mean():.0% }} with the mask. `regions=lk.Learn(...)` always applies a guard.
#
# We chose a deep tree on few rows to make the harm plain. How large it is depends on the search,
# and a more cautious one may show little. Only a guard bounds it.
#
# ## Caveats
#
# **The tree is not a discovery.** The FDR covers the features found in each leaf. No error rate
# covers the splits, and another sample may give another tree.
#
# **No guard covers the analyst.** Trying several methods, depths or seeds and keeping the best
# result is the unguarded search again. So is passing learned rules back in on the same rows.
#
# **The mask is tied to one draw of the knockoffs**, from one model of all rows. If that model is
# estimated and is wrong inside a leaf, the FDR there may be too high, so read `result.diagnostics`.
# With `draws` above 1, the scan takes the split guard.
#
# **This design suits the scan.** Its switches are sharp, and each changes many modest, linear
# effects at once. Greedy looks only at the one feature whose importance changes most. The order of
# the methods may differ on other data.
