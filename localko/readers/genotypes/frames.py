"""Genotypes given as a table of 0, 1 and 2, with a map of the variants."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko._runtime.parallel import spans
from localko.errors import LocalkoError, listing
from localko.readers.genotypes.founders import count_copies
from localko.readers.genotypes.ids import as_text, id_pairs, name_samples, plink_columns
from localko.readers.genotypes.panel import Panel, check_size, check_unique, counted
from localko.readers.tables.read import read_table
from localko.readers.tables.values import is_id_name

_SPELLINGS = {
    "id": ("id", "snp_id", "snp", "rsid", "variant", "marker", "name"),
    "chromosome": ("chromosome", "chrom", "chr"),
    "position": ("position", "pos", "bp"),
    "megabases": ("mbp", "mb", "pos_mb", "pos_mbp"),
    "centimorgans": ("cm", "centimorgans", "centimorgan", "pos_cm", "position_cm"),
    "alleles": ("alleles",),
}
_ALLELES = {"allele": "other_allele", "a1": "a2", "alt": "ref"}  # The counted one, and the other.
_RAW_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_LONGEST_MAP = 1_000  # No chromosome is this many centimorgans long, nor this few base pairs.


def open_frame(frame: pd.DataFrame, variants: object, codes: Sequence[str] | None) -> Panel:
    """The panel of a table with one column per variant: of counts, or of a cross's ``codes``."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise LocalkoError("from_frame needs a DataFrame of 0/1/2 with a column per variant.")
    notes = tuple(frame.attrs.get("notes", ()))
    frame = frame.rename(columns=str)
    check_unique(frame.columns, "variant id", "the table")
    samples, labels = _samples(frame)
    family, person = plink_columns(frame.columns)
    pairs = None if family is None or person is None else id_pairs(frame[family], frame[person])
    if pairs is not None:
        samples, renamed = name_samples(pairs, "the table")
        notes += renamed
    check_unique(samples, "sample id", "the table")
    ids = frame.columns.drop(labels)
    if ids.empty or (samples == "").any():
        raise LocalkoError("The table needs an id in every row, and a column per variant.")
    if labels == _RAW_COLUMNS:
        notes += ("Left out the six leading columns of PLINK's .raw layout.",)
    mapped, map_notes = _map(ids, variants)
    columns = (frame[name] for name in ids)
    if codes is None and any(pd.api.types.is_numeric_dtype(c) and c.notna().any() for c in columns):
        calls = _calls(frame, ids, samples)
    else:
        cells = np.column_stack([as_text(frame[name]).to_numpy(dtype=object) for name in ids])
        calls, coding, coded = count_copies(cells, "The table", codes)
        mapped = mapped.assign(allele=coding.counted, other_allele=coding.other)
        notes += tuple(coded)
    panel = Panel.of_matrix("the table", calls, samples, mapped)
    return replace(panel, notes=notes + map_notes, plink_ids=pairs)


def _samples(frame: pd.DataFrame) -> tuple[pd.Index, list[str]]:
    """The sample ids, and the columns that are not variants."""
    family, person = plink_columns(frame.columns)
    if person is not None:
        is_raw = list(frame.columns[:6]) == _RAW_COLUMNS
        return as_text(frame[person]), _RAW_COLUMNS if is_raw else [*filter(None, (family, person))]
    name, first = frame.columns[0], frame.iloc[:, 0]
    if is_id_name(name) or (not pd.api.types.is_numeric_dtype(first) and first.is_unique):
        return as_text(first), [name]
    return as_text(frame.index), []


def _calls(frame: pd.DataFrame, ids: pd.Index, samples: pd.Index) -> Array:
    check_size("the table", len(frame), len(ids))
    kinds = frame.dtypes[ids]
    if text := [name for name, kind in kinds.items() if not pd.api.types.is_numeric_dtype(kind)]:
        raise LocalkoError(
            f"Genotypes must be the numbers 0, 1 and 2, but the table has "
            f"{counted(text, 'column', 'of another type')}. Drop or recode them."
        )
    calls = np.empty((len(frame), len(ids)), dtype=np.int8)
    for span in spans(len(ids), max(1, 1_000_000 // len(frame))):
        values = frame[ids[span]].to_numpy(dtype=float, na_value=np.nan)
        missing = np.isnan(values)
        wrong = ~(missing | (values == 0) | (values == 1) | (values == 2))
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            name = ids[span][column]
            raise LocalkoError(
                f"Genotypes must be 0, 1, 2 or missing (NaN), but {name} is "
                f"{frame[name].iloc[row]} for sample {samples[row]}. Recode it; to use dosages, "
                "pass the table itself as X."
            )
        calls[:, span] = np.where(missing, -1, values)
    return calls


def _map(ids: pd.Index, source: object) -> tuple[pd.DataFrame, tuple[str, ...]]:
    variants = pd.DataFrame(
        {"chromosome": "0", "position": 0, "allele": "?", "other_allele": "?"}, index=ids
    )
    notes: list[str] = []
    if source is None:
        notes.append("With no map, the variants are taken as one chromosome, in column order.")
    else:
        given, notes = _read_map(source)
        if len(absent := ids[~ids.isin(given.index)]):
            raise LocalkoError(
                f"The variant map lacks {counted(absent, 'column', 'of the table')}. "
                "Add them to the map, or drop them."
            )
        if len(spare := given.index[~given.index.isin(ids)]):
            notes.append(f"Left out {counted(spare, 'variant', 'of the map with no column')}.")
        given = given.loc[ids]
        for name in ("chromosome", "allele", "other_allele"):
            if name in given:
                variants[name] = as_text(given[name])
        variants["position"] = _positions(given)
        if variants["position"].dtype.kind == "f":
            notes.append("Positions are in centimorgans.")
        if (variants["chromosome"] == "").any():
            unplaced = counted(ids[variants["chromosome"] == ""], "variant")
            raise LocalkoError(f"The variant map has no chromosome for {unplaced}. Fill it in.")
        if "alleles" in given and "allele" not in given:
            variants[["allele", "other_allele"]] = list(map(_split, ids, as_text(given["alleles"])))
    return variants.rename_axis("id").reset_index(), tuple(notes)


def _read_map(source: object) -> tuple[pd.DataFrame, list[str]]:
    table = read_table(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(table, pd.DataFrame):
        raise LocalkoError(f"variants must be a table or a file; got a {type(source).__name__}.")
    at = {str(name).lstrip("#").lower(): j for j, name in enumerate(table.columns)}
    found = {
        role: table.iloc[:, next(at[name] for name in names if name in at)]
        for role, names in _SPELLINGS.items()
        if at.keys() & set(names)
    }
    if "chromosome" not in found:
        raise LocalkoError(
            f"The variant map needs the columns id and chromosome; it has {listing(table.columns)}."
        )
    notes = []
    if allele := next((name for name in _ALLELES if name in at), None):
        pair = {"allele": allele, "other_allele": _ALLELES[allele]}
        found |= {role: table.iloc[:, at[name]] for role, name in pair.items() if name in at}
        if allele != "allele":
            notes.append(
                f"Took the map's {found['allele'].name} as the allele that the table counts. If it "
                "counts another, name that column allele."
            )
    ids = as_text(found.pop("id", table.index))
    check_unique(ids, "variant id", "the variant map")
    columns = {role: column.to_numpy() for role, column in found.items()}
    return pd.DataFrame(columns, index=ids), notes


def _positions(given: pd.DataFrame) -> Array:
    """Whole base pairs if the map has them, and else centimorgans, as floats."""
    units = [name for name in ("position", "megabases", "centimorgans") if name in given]
    if not units:
        return np.zeros(len(given), dtype=np.int64)
    numbers = {unit: pd.to_numeric(given[unit], errors="coerce").astype(float) for unit in units}
    unit = next((unit for unit in units if (numbers[unit] != 0).any()), units[0])
    places = numbers[unit]
    if unit == "position" and (places % 1 > 0).any() and places.max() < _LONGEST_MAP:
        unit = "centimorgans"  # R/qtl calls them "pos".
    wrong = ~(places.abs() < 2**33)
    if unit != "centimorgans":
        wrong |= (places < 0) | ((places % 1 != 0) & (unit == "position"))
    if wrong.any():
        raise LocalkoError(
            f"The variant map has no valid position for {counted(given.index[wrong], 'variant')}. "
            "Give whole base pairs, or name the column mbp for megabases or cM for centimorgans."
        )
    if unit == "centimorgans":
        return places.to_numpy()
    return (places * (1_000_000 if unit == "megabases" else 1)).round().to_numpy(dtype=np.int64)


def _split(variant: str, alleles: str) -> tuple[str, str]:
    """The counted and other allele, if the id ends in one of them, as in ``rs123_G``."""
    pair = alleles.replace("/", ";").split(";")
    allele = variant.rpartition("_")[2]
    if len(pair) != 2 or allele not in pair:
        return "?", "?"
    return allele, pair[1 - pair.index(allele)]
