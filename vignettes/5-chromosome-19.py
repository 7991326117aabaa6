# %% [markdown]
# # A conditional association study on chromosome 19
#
# Which variants matter in carriers of a risk allele, and which in everyone else? Real genotypes
# from the 1000 Genomes Project, with a simulated trait so that the answers can be marked.

# %% [markdown]
# ## The question and the data
#
# The C allele of rs429358 marks the ε4 form of *APOE*. Given such a variant, a natural next study
# asks what else matters in people who carry it, and in people who do not.
#
# The genotypes are those of the 1000 Genomes Project, phase 3 (1000 Genomes Project Consortium
# 2015), in 1 Mb windows of chromosome 19. They do not come with localko, and
# [Real data](../docs/data.md#1000g-and-lct) says where to get them. Below, `data` is the folder
# that `LOCALKO_DATA` names.
#
# No method can tell near-copies apart, so we begin by pruning SNPs that are highly correlated with
# a neighbour.

# %%
import numpy as np
import pandas as pd

import localko as lk

genes = ["TYK2", "APOE"]  # quick: ["APOE"]
files = [f"data/1000g/1KGP_hg19_{gene}_1MB.vcf.gz" for gene in genes]
everything = lk.read_genotypes(files, pheno="data/1000g/samples.csv")
pruned = everything.filter(prune=0.7, keep=["rs429358"])
pruned

# %% [markdown]
# That leaves {{ pruned.shape[1]:, }} of {{ everything.shape[1]:, }} SNPs. The files hold no trait,
# so we simulate one, after the appendix of Gimenez and Zou (2019). In each region, SNPs of its own
# act on it.

# %%
regions = {"carriers": "rs429358 >= 1", "non-carriers": "rs429358 == 0"}
n_effects, effect = 5, 0.35

X, rng = pruned.to_frame(), np.random.default_rng(1)
trait, causal = pd.Series(rng.normal(size=len(X)), X.index, name="trait"), {}
for name, rule in regions.items():
    inside = X.query(rule).drop(columns="rs429358")
    common = inside.columns[(inside.mean() / 2).between(0.01, 0.99)]
    chosen = inside[rng.choice(common, n_effects, replace=False)]
    signs = rng.choice([-1, 1], n_effects)
    trait[inside.index] += (chosen - chosen.mean()) / chosen.std() @ (effect * signs)
    causal[name] = set(chosen.columns)

# %% tags=["remove-input"]
assert pruned.variants.set_index("id").loc["rs429358", "allele"] == "C"

# %% [markdown]
# Of the {{ len(X):, }} people, {{ (X.rs429358 >= 1).sum():, }} are carriers. Each region has
# {{ n_effects }} causal SNPs. A change of one standard deviation in any of them moves the trait by
# {{ effect }}, beside noise of standard deviation 1.
#
# ## The analysis
#
# localko fits a hidden Markov model of the genotypes to each region, draws knockoffs from it, and
# holds rs429358 fixed. A knockoff keeps its SNP's linkage with the neighbours, as far as the model
# is right. So, unlike a test of one SNP at a time, the filter does not reward a SNP for lying next
# to a causal one. We aim at a false discovery rate (FDR) of 0.1 in each region.

# %% alt="The statistic W along the chromosome, for carriers and for non-carriers"
result = lk.local_knockoffs(pruned, trait, regions=regions, fdr=0.1, seed=1)
result.plot("manhattan")


# %%
def mark(result):
    """A discovery is false if it holds no SNP that is causal in its region."""
    marks = {}
    for name, truth in causal.items():
        found = result.table.query("selected and region == @name")
        groups = found["members"] if "members" in found else [[snp] for snp in found["feature"]]
        marks[name] = {
            "discoveries": len(found),
            "false": sum(truth.isdisjoint(group) for group in groups),
            "causal SNPs found": len(truth & set().union(*groups)),
        }
    return pd.DataFrame(marks).T


marks = mark(result)
marks

# %% [markdown]
# The filter finds {{ marks.loc["carriers", "causal SNPs found"] }} of the {{ n_effects }} causal
# SNPs in carriers and {{ marks.loc["non-carriers", "causal SNPs found"] }} in non-carriers. It
# makes {{ prose.count(marks["false"].sum(), "mistake") }} in {{ marks.discoveries.sum() }}
# discoveries. Since we know the truth, we can mark each SNP.

# %% tags=["hide-input"] alt="W in each region, with causal SNPs and false discoveries marked"
import matplotlib.pyplot as plt

shape = {"nrows": 2, "ncols": len(genes), "sharex": "col", "sharey": "row", "squeeze": False}
figure, grid = plt.subplots(figsize=(8.4, 4.4), layout="constrained", **shape)
for row, name in zip(grid, regions, strict=True):
    for axes, gene, file in zip(row, genes, files, strict=True):
        window = lk.read_genotypes(file).variants["id"]
        snps = result.table.query("region == @name and feature in @window")
        acts, found = snps["feature"].isin(causal[name]), snps["selected"]
        for label, rows, colour, marker, size in [
            ("other SNPs", ~acts & ~found, "0.7", ".", 8),
            ("causal, found", acts & found, "#0072B2", "o", 22),
            ("causal, missed", acts & ~found, "black", "v", 22),
            ("false discovery", ~acts & found, "#D55E00", "x", 22),
        ]:
            points = snps["position"][rows] / 1e6, snps["W"][rows]
            axes.scatter(*points, s=size, color=colour, marker=marker, label=label)
        axes.set_title(f"{name}, around {gene}")
    row[0].set(ylabel="W", yscale="symlog")
    row[0].yaxis.set_major_formatter("{x:g}")
figure.supxlabel("Position on chromosome 19 (Mb)", size=9)
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=4, frameon=False)
plt.show()

# %% [markdown]
# ## Sizes and differences
#
# `result.effects` estimates each effect per copy of the counted allele, in both regions. We planted
# each SNP in one region only, so its effect should differ between them.

# %% alt="A forest plot of the discovered SNPs in carriers and in non-carriers"
result.plot("effects", max_features=8)

# %% tags=["remove-input"]
planted = set.symmetric_difference(*causal.values())
differing = set(result.differences.query("differs")["feature"])

# %% [markdown]
# `result.differences` names {{ prose.count(len(differing), "SNP") }}, and
# {{ len(differing & planted) }} of them are among the {{ len(planted) }} that we planted. Unlike a
# discovery, a difference may also be found at a neighbour of the causal SNP.
#
# ## Can the knockoffs be trusted?
#
# The guarantee is {{ result.guarantee }}, because {{ result.guarantee_reason }}. The check
# compares the knockoffs with the genotypes, and makes no use of the trait.

# %%
result.diagnostics[["credible", "similarity", "worst"]]

# %% [markdown]
# `similarity` is the mean correlation of a SNP with its knockoff, and at 1 there would be no power.
# The knockoffs pass in {{ result.diagnostics.credible.sum() }} of the {{ len(regions) }} regions,
# which is no proof that the model is right. The direct check is to repeat the study on these same
# genotypes, with new causal SNPs each time.

# %%
runs = 30  # quick: 3
planting = {"n_effects": n_effects, "effect": effect, "shapes": "linear"}
lk.calibrate(pruned, regions=regions, runs=runs, seed=2, **planting)

# %% [markdown]
# ## Without pruning: groups of SNPs
#
# Our causal SNPs all survived the pruning, because we chose them so. In a real study one may be
# pruned away, and a neighbour is then found in its place. The alternative keeps every SNP, and
# tests runs of correlated neighbours as groups. A discovery then says that something in the group
# matters.

# %%
grouped = lk.local_knockoffs(everything, trait, regions=regions, groups="auto", seed=1)
group_marks = mark(grouped)
group_marks

# %% tags=["remove-input"]
sizes = grouped.table.query("selected")["members"].map(len)
assert sizes.max() > 1, "the discoveries are groups"

# %% [markdown]
# The {{ everything.shape[1]:, }} SNPs form {{ len(grouped.features):, }} groups. The
# {{ len(sizes) }} discoveries hold {{ group_marks["causal SNPs found"].sum() }} of the
# {{ 2 * n_effects }} causal SNPs, with {{ prose.count(group_marks["false"].sum(), "mistake") }}.
# The median discovery has {{ sizes.median():.0f }} SNPs and the largest {{ sizes.max() }}, so the
# answer is less sharp. `resolution` sets how large the groups are. These knockoffs passed their
# check in {{ grouped.diagnostics.credible.sum() }} of the {{ len(regions) }} regions, and the
# calibration above does not cover them.
#
# ## Caveats
#
# **The trait is simulated**, with additive effects that are far larger than most real ones. Nothing
# here is a finding about *APOE*.
#
# **Ancestry confounds real traits.** These people come from
# {{ pruned.phenotypes["pop"].nunique() }} populations, and the share of carriers among them runs
# from {{ (X.rs429358 >= 1).groupby(pruned.phenotypes["pop"]).mean().min():.0% }} to
# {{ (X.rs429358 >= 1).groupby(pruned.phenotypes["pop"]).mean().max():.0% }}. Our trait depends on
# the SNPs alone. For a real one, make principal components with
# `lk.Genotypes.with_principal_components` and name them in `covariates`.
#
# **Rows must be independent.** Relatives break that assumption. localko warns if it finds close
# ones, and `clusters` then names their families.
#
# **A discovery is conditional on the SNPs in the file.** It may stand in for a variant that was not
# typed.
