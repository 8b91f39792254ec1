"""Where shipped files live, and how to write a file without ever leaving half of one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from crisp_ik.errors import WriteError

PathLike = str | os.PathLike[str]
STANDARD_OUTPUT = "/dev/stdout"


def shipped(relative: str) -> Path:
    """Path of a file from the project's resource/ or models/ folder."""
    package = Path(__file__).parent
    installed = package / "share"
    return (installed if installed.is_dir() else package.parent) / relative


def shipped_model(method: str) -> Path:
    """The model of the simulated Panda for "hybrid", "crisp" or "urdf"."""
    return shipped(f"models/panda_{method}.npz")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    draft = None
    try:
        if str(path) == STANDARD_OUTPUT or (Path(path).exists() and not Path(path).is_file()):
            # A device or a pipe must not be replaced.
            with open(path, "ab") as stream:
                yield stream
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}", path=path) from error
    finally:
        if draft is not None:
            with suppress(OSError):
                draft.unlink()


def require_output(path: PathLike, *inputs: str | None) -> None:
    """Find out before the work, not after it, that its result cannot be saved."""
    target = Path(path)
    if target.is_dir():
        raise WriteError(f"cannot write {path}: it is a folder", path=path)
    existing = [name for name in inputs if name and os.path.exists(name)]
    if target.is_file() and any(map(target.samefile, existing)):
        raise WriteError(f"will not write {path}: it is also an input", path=path)
    is_a_device = target.exists() and not target.is_file()
    if not is_a_device and not os.access(target.resolve().parent, os.W_OK):
        raise WriteError(f"cannot write {path}: its folder is missing or read-only", path=path)
