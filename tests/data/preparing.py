"""The first stage of a run, without the knockoffs."""

from localko.data.prepare import prepare, regroup
from localko.data.source import open_source
from localko.regions.given import specify
from localko.samplers.registry import resolve


def prepared(
    table, y="bp", *, regions=None, groups=None, family="auto", missing="error", knockoffs="auto",
    **roles,
):  # fmt: skip
    source = open_source(table, y, **roles)
    deciding = specify(regions, source.columns, source.features).columns
    options = {
        "family": family,
        "missing": missing,
        "takes_factors": resolve(knockoffs).takes_factors,
    }
    found = prepare(source, deciding, seed=0, impute_calls=None, **options)
    return regroup(found, groups, 0.7, contiguous=False)


def region_sizes(table, regions, **options):
    found = prepared(table, regions=regions, **options)
    given = specify(regions, found.source.columns, found.source.features)
    return {region.name: region.rows.sum() for region in given.locate(found.data, paired=False)}
