"""The column layouts that makers of robots and instruments export, recognised by their headers."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import dropwhile

from crisp_ik.data.table_format import plain_key

MATRIX = tuple(f"r{row}{column}" for row in "123" for column in "123")


@dataclass(frozen=True)
class MakerLayout:
    """`columns` gives the plain table's names, such as "qw" or "joint1", their column numbers."""

    name: str
    columns: dict[str, int]
    euler: str | None = None
    in_mm_and_degrees: bool = False
    length_unit: str | None = None  # where the file states one
    is_a_controllers: bool = False


def _renamed(keys: list[str], theirs: str, ours: str) -> dict[str, int]:
    """Empty unless each of their names stands once."""
    names = theirs.split()
    if any(keys.count(name) != 1 for name in names):
        return {}
    return {own: keys.index(name) for own, name in zip(ours.split(), names, strict=True)}


def _joints(keys: list[str], stem: str, first: int = 1) -> dict[str, int]:
    numbers = (number for number in range(32) if f"{stem}{number + first}" in keys)
    return {f"joint{number + 1}": keys.index(f"{stem}{number + first}") for number in numbers}


def _kuka(keys: list[str], _above: list[list[str]]) -> MakerLayout | None:
    pose = _renamed(keys, "x y z a b c", "x y z rz ry rx")
    if not pose:
        return None
    return MakerLayout(
        "KUKA's X, Y, Z, A, B, C",
        pose | _joints(keys, "a"),
        "ZYX",
        in_mm_and_degrees=True,
        is_a_controllers=True,
    )


def _fanuc(keys: list[str], _above: list[list[str]]) -> MakerLayout | None:
    pose = _renamed(keys, "x y z w p r", "x y z rx ry rz")
    return (
        MakerLayout(
            "Fanuc's X, Y, Z, W, P, R", pose, "xyz", in_mm_and_degrees=True, is_a_controllers=True
        )
        if pose
        else None
    )


def _abb(keys: list[str], _above: list[list[str]]) -> MakerLayout | None:
    pose = _renamed(keys, "x y z q1 q2 q3 q4", "x y z qw qx qy qz")
    if not pose or {"q0", "q5", "qw", "rx", "roll"} & set(keys):
        return None
    return MakerLayout(
        "ABB's x, y, z, q1 to q4",
        pose | _joints(keys, "rax"),
        in_mm_and_degrees=True,
        is_a_controllers=True,
    )


def _rtde(keys: list[str], _above: list[list[str]]) -> MakerLayout | None:
    pose = _renamed(keys, " ".join(f"actualtcppose{n}" for n in range(6)), "x y z rx ry rz")
    joints = _joints(keys, "actualq", 0)
    if not pose and not joints:
        return None
    return MakerLayout(
        "Universal Robots' RTDE", pose | joints, "rotvec" if pose else None, is_a_controllers=True
    )


def _matrix(keys: list[str], _above: list[list[str]]) -> MakerLayout | None:
    ours = "r11 r12 r13 x r21 r22 r23 y r31 r32 r33 z"
    for stem in ("t", "m", "h", "a"):
        for first in (0, 1):
            theirs = " ".join(
                f"{stem}{row + first}{column + first}" for row in range(3) for column in range(4)
            )
            pose = _renamed(keys, theirs, ours)
            if pose:
                return MakerLayout("4x4 matrices, row by row", pose)
    return None


def _qualisys(keys: list[str], above: list[list[str]]) -> MakerLayout | None:
    bodies = next((row[1:] for row in above if row[:1] == ["BODY_NAMES"]), [])
    named = list(filter(None, bodies))
    if len(named) != 1:
        return None
    pose = _renamed(keys, f"{plain_key(named[0])}x y z roll pitch yaw", "x y z rx ry rz")
    return (
        MakerLayout("Qualisys's 6D export", pose, "XYZ", in_mm_and_degrees=True) if pose else None
    )


def _motive(keys: list[str], above: list[list[str]]) -> MakerLayout | None:
    rows = list(dropwhile(lambda row: row[0] != "Format Version", filter(any, above)))
    if len(rows) < 3:
        return None
    facts = dict(zip(rows[0][::2], rows[0][1::2], strict=False))
    kinds = next((row for row in rows if "Rigid Body" in row), [])
    prefixes = {"Rotation": "q"}
    own = [
        prefixes.get(what, "") + key if kind == "Rigid Body" else ""
        for key, what, kind in zip(keys, rows[-1], kinds, strict=False)
    ]
    if facts.get("Rotation Type") != "Quaternion":
        return None
    pose = _renamed(own, "x y z qx qy qz qw", "x y z qx qy qz qw")
    units = {"Meters": "m", "Centimeters": "cm", "Millimeters": "mm"}
    unit = units.get(facts.get("Length Units", ""))
    return MakerLayout("OptiTrack Motive's export", pose, length_unit=unit) if pose else None


def _plotjuggler(cells: list[str]) -> MakerLayout | None:
    if "__time" not in cells:
        return None
    ends = {"position": "", "point": "", "translation": "", "orientation": "q", "rotation": "q"}
    own = []
    for cell in cells:
        pose = re.search(r"/(\w+)/([xyzw])$", cell)
        joint = re.search(r"/([^/]+)/position$", cell)
        if pose and pose[1] in ends:
            own.append(ends[pose[1]] + pose[2])
        else:
            own.append(joint[1] if joint else "")
    return MakerLayout(
        "PlotJuggler's export",
        {name: own.index(name) for name in own if name and own.count(name) == 1},
    )


_BY_KEYS: tuple[Callable[[list[str], list[list[str]]], MakerLayout | None], ...] = (
    _motive, _qualisys, _rtde, _matrix, _kuka, _fanuc, _abb,
)  # fmt: skip


def layout_of(cells: list[str], above: list[list[str]]) -> MakerLayout | None:
    """`cells` is the header, and `above` the rows before it."""
    keys = [plain_key(re.sub(r"[\[(].*[\])]$", "", cell[:200])) for cell in cells]
    found = (recognise(keys, above) for recognise in _BY_KEYS)
    return _plotjuggler(cells) or next(filter(None, found), None)
