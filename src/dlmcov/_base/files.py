"""Writing a file so that a failure, or being killed, leaves the earlier one whole."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str], sync: bool = True) -> Iterator[BinaryIO]:
    """A new file beside ``path`` that takes its place if the block ends well.

    Without ``sync``, it is safe from a kill but not from a loss of power.
    """
    target = Path(path).resolve()  # Write through a link, not over it.
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is a folder or a device; name a file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    short = os.fsencode(target.name)[:100].decode(errors="ignore")  # Names are limited in bytes.
    draft = target.with_name(f".{short}.{secrets.token_hex(4)}.tmp")
    mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None

    def create(name: str, flags: int) -> int:  # It is no more readable than the target.
        return os.open(name, flags, 0o666 if mode is None else mode)

    try:
        with open(draft, "xb", opener=create) as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        if mode is not None:
            draft.chmod(mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
