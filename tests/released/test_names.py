"""Each released name imports from its path, and takes its arguments in their released order."""

import inspect
from pkgutil import resolve_name

import pytest

FILTER = (
    "covariates groups fdr control membership knockoffs statistic family draws missing drop keep "
    "resolution seed n_jobs progress"
)
# Arguments after the * could be given only by name.
SIGNATURES = {
    "localko:local_knockoffs": f"X y * regions {FILTER}",
    "localko:LocalKnockoffSelector": f"regions * random_state {FILTER}",
    "localko:learn_regions": "X y learner * covariates family missing drop keep seed n_jobs",
    "localko:calibrate": "X * n_effects effect runs family seed",
    "localko:Ball": "center radius",
    "localko:Learn": "method depth candidates * min_leaf fraction split_values min_evidence "
    "max_unmasked",
    "localko:Genotypes": "calls samples variants phenotypes notes",
    "localko:Genotypes.filter": "self maf max_missing prune keep",
    "localko:Genotypes.from_frame": "frame variants",
    "localko:Genotypes.with_phenotypes": "self table id_column * outcome plink_codes",
    "localko:read_genotypes": "path * pheno id_column maf max_missing prune keep "
    "keep_allele_order outcome plink_codes",
    "localko:read_table": "path * sep decimal encoding header_row sheet na_values default_na text",
    "localko:load": "path",
    "localko:threshold": "W fdr offset",
    "localko:Result.at": "self fdr",
    "localko:Result.plot": "self kind",
    "localko:Result.report": "self path",
    "localko:Result.save": "self path",
    "localko.samplers:Gaussian": "mean covariance method",
    "localko.samplers:Gaussian.sample": "self X seed groups",
    "localko.samplers:GenotypeHMM": "n_states",
    "localko.samplers:GenotypeHMM.from_parameters": "r alpha theta",
    "localko.samplers:GenotypeHMM.sample": "self X seed groups",
    "localko.samplers:GenotypeHMM.simulate": "self n seed",
    "localko.samplers:HiddenMarkov": "initial transitions emissions",
    "localko.samplers:HiddenMarkov.from_parameters": "initial transitions emissions",
    "localko.samplers:HiddenMarkov.sample": "self X seed groups",
    "localko.samplers:MarkovChain.from_parameters": "initial transitions",
    "localko.samplers:MarkovChain.sample": "self X seed groups",
    "localko.samplers:Sequential.sample": "self X seed",
    "localko.samplers:solve_s": "Sigma method",
    "localko.samplers.protocol:RegionSampler.fit_region": "self scope seed",
    "localko.samplers.protocol:RegionModel.draw": "self scope seed",
    "localko.statistics:compute": "statistic X Xk y * seed family groups covariates",
    "localko.simulate:ar1_covariance": "p rho",
    "localko.simulate:ar1_features": "n p rho rng",
    "localko.simulate:fdp": "selected truth",
    "localko.simulate:linear_design": "n p n_effects effect * rho family seed",
    "localko.simulate:power": "selected truth",
    "localko.simulate:respond": "signal family rng",
    "localko.simulate:switch_design": "n p * features effect n_effects family same_effects seed",
    "localko.simulate:Simulation.regions": "self resolution",
    "localko.r:sampler": "function",
    "localko.r:statistic": "function",
    "localko.r.crosscheck:run": "data outcome * drop reference runs record",
    "localko.r.crosscheck:Crosscheck.report": "self path",
    "localko.cli:main": "argv",
}
# The paths that the manual, the docstrings and the classes' own reprs gave.
HOMES = {
    "localko.calibration": "calibrate",
    "localko.data.genotypes": "Genotypes read_genotypes",
    "localko.data.tables": "read_table",
    "localko.errors": "LocalkoError LocalkoWarning",
    "localko.estimator": "LocalKnockoffSelector",
    "localko.filter": "learn_regions local_knockoffs",
    "localko.regions.given": "Ball By",
    "localko.regions.learn": "Learn",
    "localko.result": "Result",
    "localko.storage": "load",
    "localko.thresholds": "threshold",
    "localko.version": "__version__",
    "localko.samplers.gaussian": "samplers.Gaussian",
    "localko.samplers.genotype_hmm": "samplers.GenotypeHMM",
    "localko.samplers.hmm": "samplers.HiddenMarkov",
    "localko.samplers.markov": "samplers.MarkovChain",
    "localko.samplers.protocol": "samplers.Sampler",
    "localko.samplers.sequential": "samplers.Sequential",
    "localko.samplers.smatrix": "samplers.solve_s",
    "localko.statistics.dispatch": "statistics.compute statistics.STATISTICS",
}
OTHERS = """
    localko.calibration:Calibration localko.cli:build_parser
    localko.parallel:map_tasks localko.parallel:map_threads localko.r:attach
    localko.regions.tree:Node localko.regions.tree:Split localko.regions.tree:Tree
    localko.result:COMPARISON_CAVEAT localko.samplers.protocol:Scope localko.seeds:generator
    localko.statistics.design:Design localko.statistics.design:Scores localko.storage:FORMAT_VERSION
"""


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_calls_still_bind(name):
    positional, _, by_name = (part.split() for part in SIGNATURES[name].partition("*"))
    signature = inspect.signature(resolve_name(name))
    assert list(signature.parameters)[: len(positional)] == positional
    assert set(by_name) <= set(signature.parameters)
    signature.bind(*positional, **dict.fromkeys(by_name))


@pytest.mark.parametrize("module", HOMES)
def test_an_old_path_gives_the_public_object(module):
    for name in HOMES[module].split():
        old = resolve_name(f"{module}:{name.rpartition('.')[2]}")
        assert old is resolve_name(f"localko:{name}")


@pytest.mark.parametrize("name", OTHERS.split())
def test_other_documented_paths_import(name):
    assert resolve_name(name) is not None
