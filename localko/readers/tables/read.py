"""`read_table`: tables as people and programs save them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import pandas as pd

from localko._runtime.files import PathLike
from localko._runtime.limits import explaining_limits
from localko.errors import LocalkoError, check_count
from localko.readers.tables import arrow
from localko.readers.tables.decoding import as_path, opened, read_text
from localko.readers.tables.delimited import split_text
from localko.readers.tables.frame import build_frame
from localko.readers.tables.header import find_header
from localko.readers.tables.labelled import FORMATS, format_of, read_labelled
from localko.readers.tables.values import Reading

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"RDX": "an R data file",
    b"X\n\x00\x00": "an R data file",
    b"\x00" * 12 + b"\xc2\xea\x81\x63": "a SAS catalog of formats, with no data",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS reads",
    b"FEA1\x00": "a Feather file of version 1",
    b"%PDF": "a PDF file",
}


@explaining_limits()
def read_table(
    path: PathLike,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    default_na: bool = True,
    text: str | Iterable[str] | Callable[[str], bool] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a table from a text, xlsx, Parquet, Arrow, Stata, SPSS or SAS file.

    The format is found from the content. The options are needed only where a file can be read in
    two ways, and the error then names the one that settles it.

    Parameters
    ----------
    path : str or path
        The file.
    sep : str, optional
        The separator: one character, ``"tab"`` or ``"whitespace"``.
    decimal : str, optional
        The decimal mark, ``"."`` or ``","``. The other one may then group thousands.
    encoding : str, optional
        The encoding of a file that does not state its own, such as ``"cp1250"``.
    header_row : int, optional
        The line or row of the column names, counted from 1 as an editor shows it. 0 means that
        there are none, and the columns are named ``x0``, ``x1``, ...
    sheet : str or int, optional
        The worksheet, or the data set of a SAS transport file: its name, or its number from 1.
    na_values : str, number or list, optional
        Further spellings of a missing value, such as ``-99`` or ``"unknown"``.
    default_na : bool
        False makes only blanks and ``na_values`` missing, for a file where ``NA`` is a level.
    text : str, list or callable
        Columns to keep as text whatever they look like: names, or a test of a name.
    value_labels : bool
        False reads the codes of a Stata, SPSS or SAS file as numbers, and not as their labels.

    Returns
    -------
    DataFrame
        Columns are numbers, booleans or text, or have the types that the file declares. An unnamed
        first column is the index. ``attrs["notes"]`` lists whatever was set aside or assumed.

    Examples
    --------
    >>> from pathlib import Path
    >>> import localko as lk
    >>> _ = Path("trial.csv").write_text("id;dose\\n007;1,5\\n012;-99\\n")
    >>> lk.read_table("trial.csv", na_values=-99).to_dict("list")
    {'id': ['007', '012'], 'dose': [1.5, nan]}
    """
    file = as_path(path)
    reading = Reading.checked(decimal, na_values, default_na, text)
    if header_row is not None:
        header_row = check_count("header_row (--header-row)", header_row, least=0)
    with opened(file) as stream:
        head = stream.read(512)
    for magic, kind in _OTHER_FORMATS.items():
        if head.startswith(magic) and (magic != b"RDX" or head[4:6] == b"\nX"):
            raise LocalkoError(f"{file} is {kind}. Save it as CSV, xlsx or Parquet.")
    if key := format_of(head):
        _refuse(file, FORMATS[key][0], sep=sep, decimal=decimal, header_row=header_row)
        _refuse(file, FORMATS[key][0], sheet=None if key == "xport" else sheet)
        return read_labelled(
            file, key, reading, encoding=encoding, sheet=sheet, value_labels=value_labels
        )
    for kind, starts in arrow.FORMATS.items():
        if head.startswith(starts):
            _refuse(file, kind, sep=sep, decimal=decimal, encoding=encoding, sheet=sheet)
            _refuse(file, kind, header_row=header_row)
            return arrow.read_arrow(file, kind, reading)
    if head.startswith(b"PK\x03\x04"):
        from localko.readers.tables.excel import read_sheet

        _refuse(file, "a workbook", sep=sep, encoding=encoding)
        notes: list[str] = []
        records = read_sheet(file, sheet, reading.decimal, notes)
    else:
        _refuse(file, "a text file", sheet=sheet)
        content, notes = read_text(file, encoding)
        records = split_text(file, content, sep, header_row)
        del content
    frame = build_frame(find_header(records, header_row, reading, notes), reading, notes)
    frame.attrs["notes"] = notes
    return frame


def _refuse(file: PathLike, kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            flag = name.replace("_", "-")
            raise LocalkoError(f"{file} is {kind}, so {name}= (--{flag}) does not apply. Drop it.")
