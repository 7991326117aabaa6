"""The first stage of a run, without the knockoffs."""

from localko._pipeline.options import Options
from localko._pipeline.preparation import Call, Roles
from localko.regions.given import specify
from localko.samplers.registry import resolve
from localko.statistics.dispatch import as_statistic


def prepared(
    table,
    y="bp",
    *,
    regions=None,
    groups=None,
    family="auto",
    missing="error",
    knockoffs="gaussian",
    **roles,
):
    call = Call(
        table, y, regions, Roles(**roles), groups, family, resolve(knockoffs), as_statistic("auto")
    )
    return call.set_up(Options.checked(missing=missing, resolution=0.7, seed=0))[0]


def region_sizes(table, regions, **options):
    found = prepared(table, regions=regions, **options)
    given = specify(regions, found.source.columns, found.source.features)
    return {region.name: region.rows.sum() for region in given.locate(found.data, paired=False)}
