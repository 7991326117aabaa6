"""From a `Source` to a `Dataset`: complete rows, typed columns, and a word on all that went."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import spans
from localko.data.columns import Block, Column, subset
from localko.data.dataset import Dataset
from localko.data.encoding import encode, looks_like_dates, tidy
from localko.data.groups import by_correlation, from_labels
from localko.data.imputation import impute
from localko.data.outcome import encode_outcome, family_with_offset
from localko.data.roles import cluster_labels, with_strata_and_offset
from localko.data.rows import complete_rows
from localko.data.screening import constant, first_copies, suspects
from localko.data.source import Remarks, Source
from localko.errors import LocalkoError, listing


@dataclass(frozen=True, eq=False)
class Prepared:
    """A `Dataset`, and how it relates to what the user passed.

    Attributes
    ----------
    rows
        The rows of X that are in ``data``.
    caveats
        Why a known model of X would not be exact for ``data``.
    grouping
        None, or where groups came from: ``"auto"`` or ``"given"``.
    """

    source: Source
    data: Dataset
    rows: Mask
    caveats: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    grouping: str | None = None

    def describe(self) -> pd.DataFrame:
        """One row per hypothesis: its members if grouped, and its place if genetic."""
        data, genotypes = self.data, self.source.genotypes
        table = pd.DataFrame({"feature": data.hypotheses}).set_index("feature")
        if self.grouping:
            members: list[list[str]] = [[] for _ in data.hypotheses]
            for name, group in zip(data.features.names, data.groups, strict=True):
                members[group].append(name)
            table["members"] = members
        if genotypes is not None:
            first = [data.features.names[j] for j in np.unique(data.groups, return_index=True)[1]]
            variants = genotypes.variants.set_index("id").loc[first]
            for column in ("chromosome", "position", "allele"):
                table[column] = variants[column].to_numpy()
        return table


def prepare(
    source: Source,
    deciding: Sequence[str],
    *,
    family: str,
    missing: str,
    seed: int,
    impute_calls: Callable[[Block, int], Array],
    wanted: Sequence[str] = (),
) -> Prepared:
    """Build the `Dataset`, with each feature a hypothesis of its own.

    Parameters
    ----------
    deciding
        The columns that given regions read. A row needs a value in each.
    impute_calls
        Fills in the -1 of a block of genotypes.
    wanted
        Further columns that must be in the dataset: those that a learner may split on.
    """
    source.check_deciding([*deciding, *wanted])
    said = Remarks(list(source.notes))
    features, covariates, silent = _assign_columns(source, deciding, wanted, said)
    in_table = set(source.table.columns)
    table = source.table[[name for name in features + covariates if name in in_table]]
    table, rows = complete_rows(source, table, deciding, missing, said)
    table = _decimal(_parse_dates(table, [*source.keep, *covariates, *deciding]), deciding)
    roles, response = source.roles, source.response[rows]
    family = family_with_offset(response, family, bool(roles.offset), bool(roles.exposure))
    outcome = with_strata_and_offset(encode_outcome(response, family), table, roles)

    block = encode(table)
    # A learner cuts a date like any number, so only given rules may take it for a date.
    typed = (replace(c, is_date=c.name in deciding) if c.is_date else c for c in block.columns)
    unadjusted = set(roles.in_outcome).difference(source.covariates)
    typed = (replace(c, in_outcome=True) if c.name in unadjusted else c for c in typed)
    block = Block(block.values, tuple(typed))
    if len(block.owner) > len(block.columns):
        widest = max(block.columns, key=lambda column: column.width)
        check_memory(
            f"Encoding factors as {len(block.owner):,} columns",
            40.0 * len(table) * len(block.owner),
            f"Merge levels of {widest.name!r}, which has {widest.width + 1:,}, or drop it.",
        )
    n_filled, frozen = int(np.isnan(block.values).sum()), None
    if n_filled:
        said.notes.append(
            f"Imputed {n_filled:,} missing values from the other columns, without y. In their "
            "rows, they and the columns that predict them do not count as evidence."
        )
        block, stand_ins = impute(block, seed)
        if source.genotypes is None:
            frozen = _pick(Block(stand_ins, block.columns), features).values
            if frozen.mean() > 0.5:
                gaps = table.isna().mean().sort_values(ascending=False, kind="stable")
                worst = (f"{name} ({share:.0%})" for name, share in gaps[gaps > 0].items())
                said.warnings.append(
                    f"So much is imputed that {frozen.mean():.0%} of cells cannot count as "
                    "evidence, which leaves little power. Leave out the emptiest columns with "
                    f"drop= (--drop): {listing(worst, most=20)}."
                )
    if source.genotypes is not None:
        calls = _calls(
            source, rows, [name for name in features + covariates if name not in in_table]
        )
        n_missing = sum(int((calls.values[s] < 0).sum()) for s in spans(len(calls.values), 1024))
        if n_missing:
            said.notes.append(f"Drew {n_missing:,} missing genotype calls from the fitted model.")
            calls, n_filled = Block(impute_calls(calls, seed), calls.columns), n_filled + n_missing
        as_covariates = _pick(calls, covariates)
        block = Block(
            np.hstack([block.values, as_covariates.values]), block.columns + as_covariates.columns
        )
    tested = _pick(block if source.genotypes is None else calls, features)
    usable = _usable(tested, source, rows, said) & ~np.isin(tested.names, silent)
    own_groups = np.arange(len(tested.columns))
    data = Dataset(
        tested, _pick(block, covariates), outcome, own_groups, tuple(tested.names), usable, frozen,
        _clusters(source, rows, said),
    )  # fmt: skip
    caveats = ("missing values were imputed",) * (n_filled > 0)
    caveats += ("rows with missing values were dropped",) * (not rows.all())
    return Prepared(source, data, rows, caveats, tuple(said.notes), tuple(said.warnings))


def regroup(prepared: Prepared, groups: Any, resolution: float, contiguous: bool) -> Prepared:
    """Apply the ``groups`` argument. It looks at the features alone, never at the outcome."""
    if groups is None:
        return prepared
    features, notes, caveats = prepared.data.features, prepared.notes, prepared.caveats
    automatic = isinstance(groups, str) and groups == "auto"
    if automatic:
        labels, names = by_correlation(features, resolution, contiguous)
        caveats += ("the groups were estimated from the data",)
        notes += (
            f"Grouped {len(labels):,} features into {len(names):,} at correlation {resolution:g}.",
        )
    else:
        labels, names = from_labels(groups, features.names, prepared.source)
    data = replace(prepared.data, groups=labels, hypotheses=names)
    grouping = "auto" if automatic else "given"
    return replace(prepared, data=data, notes=notes, caveats=caveats, grouping=grouping)


def _clusters(source: Source, rows: Mask, said: Remarks) -> Index | None:
    if not source.roles.clusters:
        return None
    name = listing(source.roles.clusters)
    labels, n_alone = cluster_labels(source.table.loc[rows, list(source.roles.clusters)])
    if n_alone:
        said.warnings.append(
            f"{n_alone:,} rows have no value of {name}, so each is taken for a cluster of its own. "
            "If they are related to other rows, give them their ids or leave them out."
        )
    sizes = np.bincount(labels)
    if sizes.max() == 1:
        said.notes.append(f"No two rows share a value of {name}, so all count as independent.")
        return None
    said.notes.append(
        f"The rows form {len(sizes):,} clusters by {name}, of {sizes.min():,} to {sizes.max():,}."
    )
    return labels


def _pick(block: Block, names: Sequence[str]) -> Block:
    return block.take(columns=[block.position[name] for name in names if name in block.position])


def _assign_columns(
    source: Source, deciding: Sequence[str], wanted: Sequence[str], said: Remarks
) -> tuple[list[str], list[str], list[str]]:
    """The features, the covariates, and those features that only a rule may read."""
    covariates = list(dict.fromkeys(source.covariates + source.roles.in_outcome))
    read, declared = [*deciding, *wanted], source.keep + source.roles.categorical
    if source.genotypes is not None:
        covariates += [n for n in dict.fromkeys(read) if n in source.table and n not in covariates]
        return source.features, covariates, []
    looks = suspects(source.table[source.features])
    looks = {name: look for name, look in looks.items() if name not in declared}
    for name, look in looks.items():
        if name in read:
            said.notes.append(
                f"{name!r} looks like {look}, so it decides regions but is not tested."
            )
        else:
            said.warnings.append(
                f"{name!r} looks like {look}, so it was left out. Confirm with drop=[{name!r}] "
                f"(--drop), or test it with keep=[{name!r}] (--keep)."
            )
    features = [name for name in source.features if name not in looks or name in deciding]
    covariates += [name for name in looks if name in wanted]
    if not features:
        raise LocalkoError("X has no column left to test. " + " ".join(said.warnings[:3]))
    return features, covariates, list(looks)


def _parse_dates(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Dates written as text count as days, not as a factor with a level for each day."""
    for name in names:
        if name in table and looks_like_dates(tidy(table[name])):
            try:
                dates = pd.to_datetime(table[name].astype(object), format="ISO8601", utc=True)
            except ValueError as error:
                raise LocalkoError(
                    f"The dates in {name!r} are not all written as 2024-12-31, so day and month "
                    "could be confused. Rewrite them so, or convert them with pandas.to_datetime."
                ) from error
            table = table.copy(deep=False)
            table[name] = dates
    return table


def _decimal(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Single-precision 0.2 is above 0.2 once widened, so widen what rules read as it prints."""
    for name in names:
        if name in table and str(table[name].dtype).lower() in ("float16", "float32"):
            table = table.copy(deep=False)
            table[name] = table[name].astype(str).astype(float)
    return table


def _calls(source: Source, rows: Mask, names: Sequence[str]) -> Block:
    assert source.genotypes is not None
    chosen = np.flatnonzero(pd.Index(source.own).isin(names))
    variants = source.genotypes.variants.iloc[chosen]
    columns = (
        Column(name, "genotype", chromosome=str(chromosome))
        for name, chromosome in zip(variants["id"], variants["chromosome"], strict=True)
    )
    return Block(subset(source.genotypes.calls, rows, chosen), tuple(columns))


def _usable(features: Block, source: Source, rows: Mask, said: Remarks) -> Mask:
    names = np.array(features.names, dtype=object)
    flat, first = constant(features.values), first_copies(features.values)
    copies = ~flat & (first != np.arange(len(names)))
    if flat.any():
        said.warnings.append(f"Constant, so not tested: {listing(names[flat], most=20)}.")
    if copies.any():
        pairs = (f"{names[j]} = {names[first[j]]}" for j in np.flatnonzero(copies))
        # Variants in perfect linkage are to be expected.
        remarks, most = (said.warnings, 20) if source.genotypes is None else (said.notes, 5)
        remarks.append(
            f"Duplicate columns: {listing(pairs, most)}. Only the earlier of each is tested, "
            "and a discovery of it stands for both."
        )
    # Only a column that rises and falls with the outcome over a few rows needs a full comparison.
    head = encode(source.response[rows][:32]).values[:, :1]
    rises = np.diff(features.values[:32], axis=0) > 0
    alike = (rises == (np.diff(head, axis=0) > 0)).all(axis=0)
    for name in filter(source.is_outcome, names[alike & ~flat]):
        said.warnings.append(f"{name!r} equals the outcome. Pass y={name!r}, or drop it.")
    return ~flat & ~copies
