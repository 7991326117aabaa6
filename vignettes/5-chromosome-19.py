# %% [markdown]
# # From a VCF file to loci and likely variants
#
# Which loci matter in carriers of a risk allele, which in everyone else, and which variant is
# probably behind each? Real genotypes of chromosome 19, with a simulated trait so that the answers
# can be marked.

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
# We keep the common SNPs, and prune none, since a causal one could be pruned away.

# %%
import numpy as np
import pandas as pd

import localko as lk

genes = ["TYK2", "APOE"]  # quick: ["APOE"]
maf = 0.05  # quick: 0.3
files = [f"data/1000g/1KGP_hg19_{gene}_1MB.vcf.gz" for gene in genes]
genotypes = lk.read_genotypes(files, pheno="data/1000g/samples.csv", maf=maf, keep=["rs429358"])
genotypes

# %% [markdown]
# The files hold no trait, so we simulate one, after the appendix of Gimenez and Zou (2019). In each
# region, SNPs of its own act on it.

# %%
regions = {"carriers": "rs429358 >= 1", "non-carriers": "rs429358 == 0"}
n_effects, effect = 3, 0.35

X, rng = genotypes.to_frame(), np.random.default_rng(1)
trait, causal = pd.Series(rng.normal(size=len(X)), X.index, name="trait"), {}
for name, rule in regions.items():
    inside = X.query(rule).drop(columns="rs429358")
    chosen = inside[rng.choice(inside.columns[inside.std() > 0], n_effects, replace=False)]
    signs = rng.choice([-1, 1], n_effects)
    trait[inside.index] += (chosen - chosen.mean()) / chosen.std() @ (effect * signs)
    causal[name] = set(chosen.columns)

# %% tags=["remove-input"]
assert genotypes.variants.set_index("id").loc["rs429358", "allele"] == "C"
carrying = (X.rs429358 >= 1).groupby(genotypes.phenotypes["pop"]).mean()

# %% [markdown]
# Of the {{ len(X):, }} people, {{ (X.rs429358 >= 1).sum():, }} are carriers. Each region has
# {{ n_effects }} causal SNPs. A change of one standard deviation in any of them moves the trait by
# {{ effect }}, beside noise of standard deviation 1.
#
# ## The loci
#
# localko fits a hidden Markov model of the genotypes to each region, draws knockoffs from it, and
# holds rs429358 fixed. A knockoff keeps its SNP's linkage with the neighbours, as far as the model
# is right. So, unlike a test of one SNP at a time, the filter does not reward a SNP for lying next
# to a causal one.
#
# Most SNPs here have a neighbour that is all but a copy, and then neither adds anything to the
# other. So localko also cuts the chromosome into *sets* of SNPs in linkage, without a look at the
# trait, and tests each set as a whole. We aim at a false discovery rate (FDR) of 0.1 in each
# region.

# %% alt="The evidence for each SNP and set along the chromosome, in carriers and in non-carriers"
result = lk.local_knockoffs(genotypes, trait, regions=regions, fdr=0.1, seed=1)
result.plot("manhattan")

# %% [markdown]
# Each triangle is a *signal*. A filled one is a *confirmed* SNP, which matters given all the
# others. An open one lies in a selected set, and there the FDR covers only the claim that some
# member of the set matters.

# %%
result

# %% [markdown]
# ## The likely variants
#
# Within a selected set, a sparse regression (Wang et al. 2020) gives each SNP its probability of
# being behind the signal. The `likely` SNPs together have a probability of 95%, and they give the
# locus its span. The most probable is the `lead`, whose allele and effect are shown above.

# %% alt="A close-up of each locus, with the probability of each likely SNP"
result.plot("loci")

# %% [markdown]
# `result.signals` has all of this as a table. Since we know the truth, we can mark each row.

# %%
signals = result.signals
marks = signals[["region", "lead", "confirmed", "start", "end"]].assign(
    n_likely=signals["likely"].map(len),
    holds_causal=[not causal[s.region].isdisjoint(s.likely) for s in signals.itertuples()],
    lead_is_causal=[s.lead in causal[s.region] for s in signals.itertuples()],
)
marks

# %% tags=["remove-input"]
set_sizes = result.sets.query("selected")["members"].map(len)
assert marks["holds_causal"].any(), "a planted effect is located"
assert marks["n_likely"].min() < set_sizes.max(), "the likely SNPs are fewer than a set's"

# %% [markdown]
# We planted {{ 2 * n_effects }} effects. Of the {{ prose.count(len(marks), "signal") }},
# {{ marks.holds_causal.sum() }} have a causal SNP among their likely ones, and
# {{ marks.lead_is_causal.sum() }} have it as their lead. The median selected set has
# {{ set_sizes.median():.0f }} SNPs, and the median signal {{ marks.n_likely.median():.0f }} likely
# ones. So follow up all the likely SNPs of a locus, and not only its lead.
#
# ## Sizes and differences
#
# An effect is per copy of the counted allele. It is not adjusted for the SNPs that share its
# signal, so it stands for the locus. We planted each SNP in one region only, so the effects should
# differ between the regions, and `result.differences` tests that.

# %% alt="A forest plot of the leading SNPs in carriers and in non-carriers"
result.plot("effects", max_features=6)

# %% [markdown]
# The report has the Manhattan plot, the close-ups and a paragraph of methods in one file.

# %%
result.report("chromosome-19.html")

# %% [markdown]
# ## Can the knockoffs be trusted?
#
# The guarantee is {{ result.guarantee }}, because {{ result.guarantee_reason }}. The check
# compares the knockoffs with the genotypes, and makes no use of the trait.

# %%
result.diagnostics[["credible", "similarity", "worst"]]

# %% [markdown]
# `similarity` is the mean correlation of a SNP with its knockoff. It is high in dense data, which
# is why few SNPs are confirmed alone. The knockoffs pass in {{ result.diagnostics.credible.sum() }}
# of the {{ len(regions) }} regions, which is no proof that the model is right. The direct check is
# to repeat the study on these same genotypes, with new causal SNPs each time. It marks the single
# SNPs, the sets and the signals.

# %%
runs = 20  # quick: 2
planting = {"n_effects": n_effects, "effect": effect, "shapes": "linear"}
lk.calibrate(genotypes, regions=regions, runs=runs, seed=2, **planting)

# %% [markdown]
# ## Caveats
#
# **The trait is simulated**, with additive effects that are far larger than most real ones. Nothing
# here is a finding about *APOE*.
#
# **Ancestry confounds real traits.** These people come from
# {{ len(carrying) }} populations, and the share of carriers among them runs from
# {{ carrying.min():.0% }} to {{ carrying.max():.0% }}. Our trait depends on the SNPs alone. For a
# real one, make principal components with
# `lk.Genotypes.with_principal_components` and name them in `covariates`.
#
# **Rows must be independent.** Relatives break that assumption. localko warns if it finds close
# ones, and `clusters` then names their families.
#
# **A signal is conditional on the SNPs in the file.** Its likely SNPs, and even a confirmed one,
# may stand in for a variant that was not typed or that is too rare to be kept.
