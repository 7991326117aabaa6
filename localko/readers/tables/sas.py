"""What only SAS has: catalogs of value labels, and transport files of several data sets."""

from __future__ import annotations

import mmap
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from localko.errors import LocalkoError, listing
from localko.readers.tables.times import format_name

Labels = dict[Any, str]

_RECORD = 80
_NAME_AT, _NAME_LENGTH = 2 * _RECORD + 8, {b"ER": 8, b"V8": 32}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
# SAS's own formats of numbers and text. Any other name is taken for a user's, which earns a note.
_OWN_FORMAT = re.compile(
    r"\$?(BEST[DX]?|[DEFZ]|CHAR|(COMMA|DOLLAR|EURO|NUM)X?|PERCENTN?|NEGPAREN|PVALUE|HEX|BINARY"
    r"|UPCASE|VARYING|NL(NUM|MNY|PCT)\w*)?"
)


def catalog_labels(
    path: Path, formats: Mapping[str, str | None], read: Callable[[Path], dict[str, Labels]]
) -> tuple[dict[str, Labels], list[str]]:
    """By column, the labels of its format in the catalogs beside ``path``; and notes.

    The catalog with the file's name comes first, then SAS's default, ``formats.sas7bcat``. Others
    count only where they agree.
    """
    used = {column: format_name(display) for column, display in formats.items()}
    wanted = {name for name in used.values() if not _OWN_FORMAT.fullmatch(name)}
    found: dict[str, Labels] = {}
    notes = []
    for catalogs in _catalogs(path):
        offers: dict[str, list[tuple[Path, Labels]]] = {}
        for catalog in catalogs if wanted.difference(found) else ():
            try:
                known = {format_name(name): labels for name, labels in read(catalog).items()}
            except LocalkoError as error:
                notes.append(str(error))
                continue
            for name in sorted(wanted.difference(found).intersection(known)):
                offers.setdefault(name, []).append((catalog, known[name]))
        agreed = {n: o[0] for n, o in offers.items() if all(x == o[0][1] for _, x in o)}
        found |= {name: labels for name, (_, labels) in agreed.items()}
        if sources := sorted({catalog.name for catalog, _ in agreed.values()}):
            notes.append(f"Took value labels from {listing(sources)}.")
    if unread := [column for column, name in used.items() if name in wanted and name not in found]:
        notes.append(
            f"Read {listing(unread)} without value labels, which SAS keeps in a catalog. Put it "
            "beside the file as formats.sas7bcat, or name them in categorical= (--categorical)."
        )
    return {column: found[name] for column, name in used.items() if name in found}, notes


def _catalogs(path: Path) -> list[list[Path]]:
    """The catalogs beside ``path``, in groups of falling precedence."""
    ranks = {"formats": 1, re.sub(r"(\.\w+)?(\.(gz|bz2|xz))?$", "", path.name.lower(), count=1): 0}
    groups: list[list[Path]] = [[], [], []]
    for catalog in sorted(path.parent.glob("*.[sS][aA][sS]7[bB][cC][aA][tT]")):
        groups[ranks.get(catalog.stem.lower(), 2)].append(catalog)
    return groups


def one_member(file: Path, path: Path, sheet: str | int | None, folder: Path) -> Path:
    """A transport file of the chosen data set alone, made in ``folder`` if need be.

    ReadStat would read the headers and rows of a second data set as rows of the first. ``file`` is
    ``path`` unpacked.
    """
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        members = {m.start(): m[1] for m in _MEMBER.finditer(data) if m.start() % _RECORD == 0}
        # The format does not state its number of rows, so a cut would go unnoticed.
        if len(data) % _RECORD or not members:
            raise LocalkoError(f"Cannot read {path}: it is truncated. Copy or save it again.")
        names = [
            data[at + _NAME_AT : at + _NAME_AT + _NAME_LENGTH[version]].decode("latin-1").strip()
            for at, version in members.items()
        ]
        k, bounds = _choose(names, sheet, path), [*members, len(data)]
        if len(members) == 1:
            return file
        alone = folder / "member"
        alone.write_bytes(data[: bounds[0]] + data[bounds[k] : bounds[k + 1]])
    return alone


def _choose(names: list[str], sheet: str | int | None, path: Path) -> int:
    if sheet is None and len(names) == 1:
        return 0
    for k, name in enumerate(names):
        if str(sheet).upper() in (name.upper(), str(k + 1)) and sheet is not None:
            return k
    problem = "several data sets" if sheet is None else f"no data set {sheet!r}"
    raise LocalkoError(
        f"{path} has {problem}. Pass sheet= (--sheet) one of {listing(map(repr, names))}, or its "
        "number counted from 1."
    )
