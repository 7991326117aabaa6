"""From a file's bytes to its text: compression and encodings."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import util
from pathlib import Path
from typing import IO, Any

from localko._runtime.files import PathLike
from localko._runtime.limits import check_memory
from localko.errors import LocalkoError

_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ\x00": lzma}
_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
_CHUNK = 1 << 20
_NAME_IT = "Name it with encoding= (--encoding), such as cp1250, cp1251 or shift_jis."


def as_path(path: PathLike) -> Path:
    """``path`` with ``~`` spelled out."""
    if not isinstance(path, str | os.PathLike):
        raise LocalkoError(f"Expected a file name, but got a {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path's own raises on an unknown user.


def is_file(path: PathLike) -> bool:
    """Whether a regular file has this name. Unlike `Path.is_file`, it never raises."""
    return os.path.isfile(path)  # noqa: PTH113


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The bytes of a file, unpacked if it is compressed, whatever its suffix."""
    if not is_file(path):
        there = os.path.exists(path)  # noqa: PTH110
        cause = "it is a folder or a pipe, not a file" if there else "there is no such file"
        raise LocalkoError(f"Cannot read {path}: {cause}. Check the name and the folder.")
    try:
        with path.open("rb") as file:
            head = file.read(8)
            file.seek(0)
            codec = next((c for magic, c in _COMPRESSIONS.items() if re.match(magic, head)), None)
            if codec is None:
                yield file
            else:
                with codec.open(file) as unpacked:
                    yield unpacked
    except PermissionError as error:
        raise LocalkoError(f"Cannot read {path}: permission denied. Ask for access.") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise LocalkoError(
            f"Cannot read {path}: it is truncated or damaged ({error}). Copy or save it again."
        ) from error


def need(library: str, path: Path) -> None:
    """Say how to install the optional ``library`` that reads ``path``, if it is absent."""
    if util.find_spec(library) is None:
        raise LocalkoError(
            f'Reading {path} needs {library}. In a clone of localko, run: pip install ".[tables]"'
        )


def check_table_size(path: Path, cells: float, characters: float = 0) -> None:
    """Refuse a table that would not fit in memory while it is parsed."""
    check_memory(
        f"Reading {path}",
        32 * cells + 4 * characters,
        "Save only the rows and columns that you need; genotypes take far less as a .bed file.",
    )


def read_text(path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text of a file with ``\\n`` line ends, and a note if its encoding was a guess."""
    text, notes = _decode(_read_bytes(path), path, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := [text.index(control) for control in _CONTROLS if control in text]:
        line = text.count("\n", 0, min(found)) + 1
        raise LocalkoError(
            f"{path} is not a text table: line {line:,} has the control character "
            f"{text[min(found)]!r}. Save it as CSV, or name its encoding with encoding= "
            "(--encoding)."
        )
    return tidy_unicode(text), notes


def tidy_unicode(text: str) -> str:
    """Make text that looks the same be the same."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def _read_bytes(path: Path) -> bytes:
    chunks: list[bytes] = []
    with opened(path) as file:
        stored, length, cells = path.stat().st_size, 0, 0
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            length += len(chunk)
            cells += chunk.count(b"\n") + max(map(chunk.count, (b",", b";", b"\t", b"|", b" ")))
            # Scale what has been seen to the whole file, to refuse after the first chunk.
            scale = max(1.0, stored / max(1, os.lseek(file.fileno(), 0, os.SEEK_CUR)))
            check_table_size(path, cells * scale, length * scale)
    return b"".join(chunks)


def _decode(data: bytes, path: Path, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        return data.decode(known or "utf-8"), []
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise LocalkoError(
                f"{path}, line {line:,}: the text is not valid {known}. Save the file as UTF-8, "
                "or name its encoding with encoding= (--encoding)."
            ) from error
    except (LookupError, TypeError, ValueError) as error:
        raise LocalkoError(f"Unknown encoding {encoding!r} for {path}. {_NAME_IT}") from error
    return _as_western(data, path, f"{path}, line {line:,}")


def decode_cells(cells: list[bytes], path: Path) -> tuple[list[str], list[str]]:
    """The text of a binary file that does not state its encoding, or states it wrongly; and notes.

    A cell of fixed width may cut its last character in two.
    """
    with suppress(UnicodeDecodeError):
        texts = [codecs.utf_8_decode(cell, "strict", False)[0] for cell in cells]
        if not "".join(texts).isascii():
            cut = [text.encode() for text in texts] != cells
            rest = " Where a cell ends in half a character, that was left out." if cut else ""
            return texts, [f"Read the text in {path.name} as UTF-8.{rest}"]
    text, notes = _as_western(b" \0".join(cells), path, str(path))
    return text.split(" \0"), notes


def _as_western(data: bytes, path: Path, place: str) -> tuple[str, list[str]]:
    """Text that is not UTF-8 at ``place`` as Windows-1252, unless that gives nonsense."""
    if re.search(rb"[A-Za-z]\xc3[\xa0-\xbc][a-z]", data):
        raise LocalkoError(
            f"{place}: a character is not UTF-8, though others in the file are. "
            "Retype it, or name the encoding with encoding= (--encoding)."
        )
    text = data.decode("cp1252", errors="replace")
    # Western words seldom have three accents in a row, or a symbol between letters.
    # Other code pages, and UTF-8 mixed with one, look like that when read as Western.
    foreign = r"\ufffd|[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]|[a-zA-Z][£¥³¹¼¾¿ŒŸ][a-z]"
    if re.search(foreign, text):
        raise LocalkoError(
            f"{place}: the text is neither UTF-8 nor Western European, and the "
            f"file does not state its encoding. {_NAME_IT}"
        )
    at = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    example = text[max(0, at - 8) : at + 9].replace("\0", "")
    return text, [
        f"Read {path.name} as Windows-1252, since it is not UTF-8. If {example!r} looks wrong, "
        "pass encoding= (--encoding)."
    ]


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
