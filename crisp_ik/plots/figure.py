"""What the package's pictures share."""

from pathlib import Path

from matplotlib.figure import Figure

from crisp_ik.errors import InputError
from crisp_ik.files import PathLike, atomic_write

COLOURS = {"urdf": "#d1495b", "crisp": "#edae49", "hybrid": "#00798c"}
_FORMATS = ("png", "jpg", "jpeg", "pdf", "svg")


def as_text(name: str) -> str:
    """A name from a user's file, safe from Matplotlib's formula syntax."""
    return name.replace("$", r"\$")


def format_of(path: PathLike) -> str:
    """The picture format that a file name asks for, if it is one that can be written."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"the picture {path} must end in .{', .'.join(_FORMATS)}")
    return kind


def save(figure: Figure, path: PathLike) -> None:
    kind = format_of(path)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=kind, dpi=110)
