"""A .npz of plain arrays and a JSON header, written whole and read with distrust."""

import hashlib
import json
import math
import os
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.lib import format as npy

from crisp_ik.arrays import Array
from crisp_ik.errors import ModelFileError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.limits import MAX_SETUPS, require_memory

_MOST_ARRAYS = (
    64 + 80 * MAX_SETUPS
)  # A set-up of pictures, with two limbs of its own, has the most.
# Files are saved uncompressed. This much room lets a recompressed one through, but not a zip bomb.
_MOST_EXPANSION = 20


def write_archive(path: PathLike, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Add the header and a checksum of everything, and replace `path` atomically."""
    members = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **arrays}
    members["checksum"] = _checksum(members)
    with atomic_write(path) as stream:
        np.savez(stream, **members)  # type: ignore[arg-type]


def read_archive(path: PathLike, name: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and arrays of a file of the format `name`, up to version `newest`."""
    try:
        with open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                raise ModelFileError(
                    f"{path} is not a crisp_ik model: it is not an .npz file", path=path
                )
            with zipfile.ZipFile(stream) as archive:
                _check_sizes(archive, os.fstat(stream.fileno()).st_size, path)
                header = _read_header(archive, path, name, newest)
                arrays = {
                    m.filename.removesuffix(".npy"): _read_array(archive, m)
                    for m in archive.infolist()
                }
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise ModelFileError(
            f"cannot open the model file {path}: {error.strerror}", path=path
        ) from error
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise ModelFileError(
            f"the model file {path} is damaged or cut short: {error}", path=path
        ) from error
    if not np.array_equal(arrays.pop("checksum", np.empty(0)), _checksum(arrays)):
        raise ModelFileError(
            f"the model file {path} was altered after it was saved: its checksum is wrong",
            path=path,
        )
    del arrays["header"]
    return header, arrays


def _checksum(arrays: dict[str, Array]) -> Array:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).data)
    return np.frombuffer(digest.digest(), dtype=np.uint8)


def _check_sizes(archive: zipfile.ZipFile, file_bytes: int, path: PathLike) -> None:
    declared = sum(member.file_size for member in archive.infolist())
    if len(archive.infolist()) > _MOST_ARRAYS or declared > _MOST_EXPANSION * file_bytes:
        raise ValueError(
            f"it declares {declared:,} bytes in {len(archive.infolist())} arrays, in a file of "
            f"{file_bytes:,}"
        )
    require_memory(declared, f"the model file {path}", "train one with Nystrom centres")


def _read_header(
    archive: zipfile.ZipFile, path: PathLike, name: str, newest: int
) -> dict[str, Any]:
    header = None
    if "header.npy" in archive.namelist():
        header = json.loads(_read_array(archive, archive.getinfo("header.npy")).tobytes())
    if not isinstance(header, dict) or header.get("format") != name:
        raise ModelFileError(
            f"{path} is not a crisp_ik model: it has no crisp_ik header", path=path
        )
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"its format version is {version!r}")
    if version > newest:
        raise ModelFileError(
            f"{path} has format version {version}, from a newer crisp_ik; this one reads up to "
            f"version {newest}. Upgrade crisp_ik",
            path=path,
        )
    return header


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"{member.filename} is not a plain array")
        try:
            shape, _, dtype = npy.read_array_header_1_0(stream)
        except (SyntaxError, TypeError, tokenize.TokenError) as error:
            raise ValueError(f"{member.filename} has an unreadable array header") from error
        if dtype.kind not in "fiub":
            raise ValueError(
                f"{member.filename} holds {dtype} objects, and only numbers are ever loaded"
            )
        if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(
                f"{member.filename} declares the shape {shape} but holds {member.file_size:,} bytes"
            )
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
