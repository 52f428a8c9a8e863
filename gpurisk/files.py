"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

import os
import secrets
import shutil
from pathlib import Path

from gpurisk.errors import InputError


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    # Resolved, so that a link keeps pointing at the new file.
    target = Path(path).expanduser().resolve()
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a file; name a file")
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose a folder that exists and is writable"
        ) from None
