"""Phenotypes: joining them on sample id, and PLINK's codes for cases and missing values."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, unknown
from localko.readers.genotypes.ids import find_ids, plink_ids
from localko.readers.genotypes.panel import Panel, among, check_unique, counted
from localko.readers.tables.decoding import as_path, opened
from localko.readers.tables.read import read_table
from localko.readers.tables.values import is_id_name

_STATUS = re.compile(
    r"(pheno(type)?|trait|outcome|y|cc|case|case.?control|affect(ed|ion)|disease|diagnosis|dx)"
    r"(.?status)?.?\d*|status",
    re.IGNORECASE,
)
_SEX = re.compile("sex|gender", re.IGNORECASE)
_OPTIONS = ("sep", "decimal", "encoding", "header_row", "sheet", "na_values", "default_na", "text")


def join_phenotypes(
    panel: Panel,
    source: object,
    id_column: str | None,
    outcome: str | None,
    plink_codes: bool,
    table_options: Mapping[str, Any],
) -> Panel:
    """The samples of ``panel`` that ``source`` has too, in their order, with its columns."""
    table, where = _as_table(source, panel.samples, id_column, dict(table_options))
    notes = list(table.attrs.get("notes", ()))
    ids, id_columns = find_ids(table, panel.samples, id_column, where)
    plink_layout = plink_ids(table.columns)[1] is not None
    table = table.drop(columns=id_columns).set_axis(ids)
    if blank := int((ids == "").sum()):
        notes.append(f"Left out {blank:,} of the rows of {where} for having no sample id.")
        table = table[ids != ""]
    check_unique(table.index, "sample id", where)
    if table.columns.empty:
        raise LocalkoError(f"{where} has ids but no other column. Add the phenotypes.")
    if len(both := table.columns[table.columns.isin(panel.variants["id"])]):
        raise LocalkoError(
            f"{where} has {counted(both, 'column', 'named like a variant')}. Rename or remove it."
        )
    if plink_codes:
        table, recoded = _recode(table, plink_layout, outcome)
        notes += recoded
    matched = among(panel.samples, table.index)
    if not matched.all():
        lost = counted(panel.samples[~matched], "genotyped sample", f"with no row in {where}")
        notes.append(f"Left out {lost}.")
    if len(spare := table.index[~among(table.index, panel.samples)]):
        notes.append(f"Left out {counted(spare, 'row', f'of {where} with no genotypes')}.")
    panel = panel.take_samples(np.flatnonzero(matched))
    phenotypes = table.loc[panel.samples]
    phenotypes.attrs = {}
    return replace(panel, phenotypes=phenotypes).noting(*notes)


def recode_own(panel: Panel) -> Panel:
    """Apply PLINK's codes to the columns of the ``.fam`` file, and drop those that say nothing."""
    if panel.phenotypes is None:
        return panel
    table = panel.phenotypes
    table = table.loc[:, ~(table.isna() | table.isin([0, -9])).all()]
    if table.columns.empty:
        return replace(panel, phenotypes=None)
    table, notes = _recode(table, plink_layout=True, outcome=None)
    return replace(panel, phenotypes=table).noting(*notes)


def _as_table(
    source: object, samples: pd.Index, id_column: str | None, options: dict[str, Any]
) -> tuple[pd.DataFrame, str]:
    if wrong := [name for name in options if name not in _OPTIONS]:
        raise unknown("option", wrong[0], ("maf", "max_missing", "prune", "keep", *_OPTIONS))
    if isinstance(source, str | os.PathLike):
        return _read_file(as_path(source), samples, id_column, options), str(source)
    if isinstance(source, pd.Series):
        source = source.to_frame("phenotype" if source.name is None else source.name)
    elif not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if not isinstance(source, pd.DataFrame):
        raise LocalkoError(
            f"Phenotypes must be a file, a DataFrame or a Series with sample ids; got a "
            f"{type(source).__name__}. Rows are never matched by their order."
        )
    table = source.rename(columns=str)
    check_unique(table.columns, "column name", "the phenotype table")
    return table.reset_index() if table.index.nlevels > 1 else table, "the phenotype table"


def _read_file(
    path: Path, samples: pd.Index, id_column: str | None, options: dict[str, Any]
) -> pd.DataFrame:
    text = options.pop("text", None) or ()
    text = [text] if isinstance(text, str) else list(text)
    headless = options.get("header_row") is None and _lacks_header(path, samples)
    if headless:
        options = options | {"header_row": 0}
        table = read_table(path, **options, text=lambda x: x in ("x0", "x1"))
        if path.suffix == ".fam" and table.shape[1] == 6:
            return table.iloc[:, [0, 1, 4, 5]].set_axis(["FID", "IID", "sex", "phenotype"], axis=1)
        names = [f"PHENO{k}" for k in range(1, table.shape[1] - 1)]
        table.columns = pd.Index(["FID", "IID", *names])
        table.attrs["notes"].append(f"{path.name} has no header: read as FID, IID, PHENO1, ...")
        return table
    table = read_table(
        path, **options, text=lambda name: name in text or name == id_column or is_id_name(name)
    )
    if absent := [name for name in text if name not in table.columns]:
        raise unknown("column", absent[0], table.columns)
    return table


def _lacks_header(path: Path, samples: pd.Index) -> bool:
    """Whether the file starts with a row of PLINK's ``FID IID values``, not with names."""
    with opened(path) as file:
        head = file.read(1 << 20).removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    rows = [re.split(r"[\s,;]+", line.strip()) for line in head.splitlines() if line.strip()]
    if not rows or len(rows[0]) < 3 or not re.fullmatch(r"[-+.\deE]*\d|NA|\.", rows[0][2]):
        return False
    pairs = [(row[1], f"{row[0]}_{row[1]}") for row in rows if len(row) > 2]
    return bool(among(samples, [name for pair in pairs for name in pair]).any())


def _recode(
    table: pd.DataFrame, plink_layout: bool, outcome: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Read -9, and 0/1/2 in a case status, as PLINK does. Other columns keep their values."""
    changed, notes = {}, []
    for name, column in table.items():
        if column.dtype.kind not in "if":
            continue
        values = pd.Series(column.to_numpy(dtype=float, na_value=np.nan), table.index)
        nines, zeros = values == -9, values == 0
        levels = set(values[~nines].dropna())
        is_status = name == outcome or _STATUS.fullmatch(str(name))
        coded = (plink_layout or nines.any()) and 2 in levels and levels <= {0, 1, 2}
        if coded and is_status:
            changed[name] = values.mask(nines | zeros) - 1
            notes.append(
                f"Read {name} as a PLINK case status: {(values == 2).sum():,} cases (2, now 1), "
                f"{(values == 1).sum():,} controls (1, now 0) and {(nines | zeros).sum():,} "
                "missing (0 or -9). plink_codes=False (--no-plink-codes) keeps the numbers."
            )
        elif coded and _SEX.fullmatch(str(name)) and (nines | zeros).any():
            changed[name] = values.mask(nines | zeros)
            notes.append(f"Read 0 and -9 as missing in {name}: {(nines | zeros).sum():,} values.")
        else:
            if nines.any() and _nine_is_real(values):
                notes.append(
                    f"Kept -9 as a number in {name} ({nines.sum():,} values), which has others "
                    "near it. If it means missing, pass na_values=-9 (--na-values=-9)."
                )
            elif nines.any():
                changed[name] = values.mask(nines)
                notes.append(f"Read -9 as missing in {name}: {nines.sum():,} values.")
            if coded and zeros.any():
                notes.append(
                    f"Kept 0, 1 and 2 as numbers in {name}. If it is a case status with 0 for "
                    f"missing, pass outcome={name!r}."
                )
    table = table.copy()
    for name, values in changed.items():
        table[name] = values if values.isna().any() else values.astype(np.int64)
    return table, notes


def _nine_is_real(values: pd.Series) -> bool:
    """Whether an exact -9 is natural here: the column reaches that far, in round numbers."""
    others = values[values != -9].dropna()
    return bool(others.between(-13, -5).any() and (others % 1 == 0).mean() >= 0.05)
