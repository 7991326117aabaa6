"""From a `Source` to a `Dataset`: complete rows, typed columns, and a word on all that went."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import spans
from localko.data import codes, inspection, repeats, sentinels
from localko.data.collinear import Dependence, dependences, warnings_about
from localko.data.columns import Block, Column, subset
from localko.data.dataset import Dataset
from localko.data.encoding import encode
from localko.data.gaps import Gaps
from localko.data.groups import by_correlation, from_labels
from localko.data.imputation import impute
from localko.data.outcome import check_values, encode_outcome, family_with_offset
from localko.data.remarks import Remarks
from localko.data.roles import cluster_labels, with_strata_and_offset
from localko.data.rows import complete_rows
from localko.data.screening import constant, first_copies, suspects
from localko.data.source import Source
from localko.data.splits import thin
from localko.data.typed import check_width, merge_levels, tidy_table, typed_block, with_text_read
from localko.errors import LocalkoError, listing
from localko.models.outcome import Outcome
from localko.readers.genotypes.codes import read_outcome

_MARKERS = (
    "These columns look like genotypes. As Genotypes.from_frame(table, map) (--pheno FILE --map "
    "FILE) they get knockoffs that follow linkage along each chromosome, and run faster."
)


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
    dependences
        The sets of features that determine one another.
    """

    source: Source
    data: Dataset
    rows: Mask
    caveats: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    grouping: str | None = None
    dependences: tuple[Dependence, ...] = ()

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
            variants = genotypes.variants.set_index("id").loc[data.features.names]
            first = np.unique(data.groups, return_index=True)[1]
            for column in ("chromosome", "position", "allele"):
                table[column] = variants[column].to_numpy()[first]
            if self.grouping:
                chromosomes = variants["chromosome"].to_numpy()
                along = chromosomes == chromosomes[first][data.groups]
                ends = variants["position"][along].groupby(data.groups[along]).max()
                table["end"] = ends.to_numpy()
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
    knockoffs: Any = "auto",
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
    knockoffs
        The argument of that name. The user's own model, or a chain, needs the features as given.
    """
    source.check_deciding([*deciding, *wanted])
    said = Remarks(list(source.notes))
    source = _with_case_status(with_text_read(source), family, said)
    features, covariates, silent = _assign_columns(source, deciding, wanted, said)
    in_table = set(source.table.columns)
    table = source.table[[name for name in features + covariates if name in in_table]]
    table, rows = complete_rows(source, table, deciding, missing, said)
    table = tidy_table(table, source, deciding, said)
    outcome, clusters = _outcome(source, table, rows, family, said), _clusters(source, rows, said)
    block = typed_block(table, source, deciding)
    sentinels.check_columns(block, said)

    calls = None
    if source.genotypes is not None:
        calls = _calls(source, rows, [n for n in features + covariates if n not in in_table])
    markers = calls is None and codes.are_markers(block)
    named = knockoffs if isinstance(knockoffs, str) else ""
    if markers and named == "auto":
        said.notes.append(_MARKERS)
    own_model = named in ("auto", "gaussian", "sequential") and not markers
    open_ = [n for n in covariates + features * own_model if n not in (*source.keep, *silent)]
    others = np.zeros((len(table), 0))
    if calls is not None and len(table.columns):
        others = calls.values[:, thin(np.arange(len(calls.columns)), codes.MOST_WITNESSES)].astype(
            float
        )
    block, ids = inspection.read_codes(block, open_, covariates, others, clusters, said)
    check_width(block)
    if calls is None:
        repeats.check_rows(block.values, encode(source.response[rows]).values, clusters, said)
        if not source.roles.clusters:
            inspection.check_independence(source, rows, block, ids, said)

    block, gaps = _impute(block, features, seed, said)
    if calls is not None:
        calls = _draw_missing_calls(calls, impute_calls, seed, said)
        as_covariates = _pick(calls, covariates)
        block = Block(
            np.hstack([block.values, as_covariates.values]), block.columns + as_covariates.columns
        )
    tested, adjusted = _pick(calls or block, features), _pick(block, covariates)
    usable = _usable(tested, source, rows, said) & ~np.isin(tested.names, silent)
    own_groups, names = np.arange(len(tested.columns)), tuple(tested.names)
    gaps = None if calls else gaps
    data = Dataset(tested, adjusted, outcome, own_groups, names, usable, gaps, clusters)
    if not rows.all():
        said.caveats.append("rows with missing values were dropped")
    # Variants in perfect linkage are to be expected.
    tied = () if calls or markers else tuple(dependences(tested, usable, adjusted))
    remarks = map(tuple, (dict.fromkeys(said.caveats), said.notes, said.warnings))
    caveats, notes, warnings = remarks
    return Prepared(source, data, rows, caveats, notes, warnings, dependences=tied)


def regroup(prepared: Prepared, groups: Any, resolution: float, contiguous: bool) -> Prepared:
    """Apply the ``groups`` argument. It looks at the features alone, never at the outcome."""
    data, notes, caveats = prepared.data, prepared.notes, prepared.caveats
    labels, names, grouping = data.groups, data.hypotheses, None
    if isinstance(groups, str) and groups == "auto":
        tied = [dependence.features for dependence in prepared.dependences]
        labels, names = by_correlation(data.features, resolution, contiguous, tied)
        grouping, caveats = "auto", (*caveats, "the groups were estimated from the data")
        notes += (
            f"Grouped {len(labels):,} features into {len(names):,} at correlation {resolution:g}.",
        )
    elif groups is not None:
        labels, names = from_labels(groups, data.features.names, prepared.source)
        grouping = "given"
    usable, hidden = data.usable.copy(), []
    for dependence in prepared.dependences:
        together = len(set(labels[dependence.features])) == 1
        if together and len(dependence.redundant) < len(dependence.features):
            # The rest of the group says all that these do, as with a factor's reference level.
            usable[dependence.redundant] = False
        else:
            hidden.append(dependence)
    return replace(
        prepared,
        data=replace(data, groups=labels, hypotheses=names, usable=usable),
        notes=notes,
        warnings=(*prepared.warnings, *warnings_about(hidden, data.features)),
        caveats=caveats,
        grouping=grouping,
    )


def _with_case_status(source: Source, family: str, said: Remarks) -> Source:
    """Beside genotypes, an outcome of 0, 1 and 2 may be PLINK's status, in which 0 is missing."""
    if source.genotypes is None or source.response.shape[1] > 1:
        return source
    y = source.response.iloc[:, 0]
    y, notes, warnings = read_outcome(y, y.name in source.genotypes.plink_coded, family)
    said.notes += notes
    said.warnings += warnings
    return replace(source, response=y.to_frame())


def _outcome(
    source: Source, table: pd.DataFrame, rows: Mask, family: str, said: Remarks
) -> Outcome:
    roles, response = source.roles, merge_levels(source.response[rows], said)
    implied = family_with_offset(response, family, bool(roles.offset), bool(roles.exposure))
    outcome = encode_outcome(response, implied)
    check_values(outcome, implied == "auto" and source.genotypes is None, said)
    return with_strata_and_offset(outcome, table, roles)


def _impute(
    block: Block, features: Sequence[str], seed: int, said: Remarks
) -> tuple[Block, Gaps | None]:
    if not (n_missing := int(np.isnan(block.values).sum())):
        return block, None
    said.notes.append(
        f"Imputed {n_missing:,} missing values from the other columns, without y. They do not "
        "count as evidence, and where their column may matter, neither do those that predict them."
    )
    said.caveats.append("missing values were imputed")
    block, gaps = impute(block, seed)
    # What is lost even if no column matters, so that each z-score is about 1.
    lost = gaps.stand_ins(gaps.guarded(np.ones(len(gaps.incomplete))))
    lost[:, gaps.incomplete] |= gaps.holes
    lost = lost[:, np.isin(gaps.names, features)]
    if lost.size and lost.mean() > 0.5:
        shares = gaps.holes.mean(axis=0)
        order = np.argsort(-shares, kind="stable")
        worst = (f"{gaps.names[gaps.incomplete[k]]} ({shares[k]:.0%})" for k in order)
        said.warnings.append(
            f"So much is imputed that {lost.mean():.0%} of cells cannot count as evidence, which "
            "leaves little power. Leave out the emptiest columns with drop= (--drop): "
            f"{listing(worst, most=20)}."
        )
    return block, gaps


def _draw_missing_calls(
    calls: Block, impute_calls: Callable[[Block, int], Array], seed: int, said: Remarks
) -> Block:
    n_missing = sum(int((calls.values[s] < 0).sum()) for s in spans(len(calls.values), 1024))
    if not n_missing:
        return calls
    said.notes.append(f"Drew {n_missing:,} missing genotype calls from the fitted model.")
    said.caveats.append("missing values were imputed")
    return Block(impute_calls(calls, seed), calls.columns)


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


def _calls(source: Source, rows: Mask, names: Sequence[str]) -> Block:
    assert source.genotypes is not None
    chosen = np.flatnonzero(pd.Index(source.own).isin(names))
    variants = source.genotypes.variants.iloc[chosen]
    described = (variants[key].tolist() for key in ("id", "chromosome", "allele", "other_allele"))
    columns = (
        Column(name, "genotype", chromosome=str(chromosome), alleles=(counted, other))
        for name, chromosome, counted, other in zip(*described, strict=True)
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
