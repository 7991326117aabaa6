"""Writing files so that a failed or interrupted run leaves the old one as it was."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path

from localko.errors import LocalkoError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Return the file that ``path`` names, or say why it cannot be written."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise LocalkoError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not target.parent.is_dir():
        raise LocalkoError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise LocalkoError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


def write_text(path: PathLike, text: str) -> None:
    """Replace ``path`` with ``text`` in UTF-8, all at once or not at all."""
    target = check_writable(path)
    draft = target.with_name(f".localko-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise LocalkoError(
            f"Cannot write {path}: {error.strerror or error}. Free space or choose another place."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
