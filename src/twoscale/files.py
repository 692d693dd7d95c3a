"""Write files whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from twoscale.errors import InputError


def check_writable(path: str | Path) -> None:
    """Raise InputError now, before the work, if `write` would fail."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or str(path).endswith(("/", os.sep)):
        raise InputError(f"{path}: cannot be written: it is a folder")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")
    if not _is_special(path):
        if not os.path.isdir(target.parent):
            raise InputError(f"{path}: cannot be written: the folder does not exist")
        try:
            target.exists()
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write(path: str | Path, content: str | bytes) -> None:
    """Replace the file in one step, so that an interruption leaves the earlier one whole."""
    target = Path(os.path.realpath(path))
    draft = Path(path) if _is_special(path) else target.with_name(f".{uuid4().hex}.tmp")
    try:
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        if not _is_special(path):
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not _is_special(path):
            with suppress(OSError):
                draft.unlink()


def create(path: str | Path, text: str) -> None:
    """Write a new file; never touch one that exists."""
    try:
        Path(path).touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{path}: the file exists already, and is left as it is") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be written: {getattr(error, 'strerror', error)}"
        ) from None
    try:
        write(path, text)
    except BaseException:
        os.unlink(path)
        raise


def _is_special(path: str | Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)
