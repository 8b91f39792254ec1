"""Finding, in a table's header, the column and the unit of each quantity."""

import re
from collections import defaultdict
from dataclasses import dataclass

from crisp_ik.data.table_format import ANGLE_UNITS, LENGTH_UNITS, TableFormat
from crisp_ik.description.tree import listed
from crisp_ik.errors import DataError

POSITION, QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
ROLL_PITCH_YAW, ANGLES = ("roll", "pitch", "yaw"), ("rx", "ry", "rz")
POSE_COLUMNS = (*POSITION, *QUATERNION, *ROLL_PITCH_YAW, *ANGLES)

_SPELLINGS = {"\xb0": "deg", "degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad"}
_SPELLINGS |= {"\u03bcm": "um", "inch": "in", "metres": "m", "meters": "m"}
_WITH_UNIT = re.compile(r"(.+?)(?:[\s_]*[\[(]\s*(\S+?)\s*[\])]|[\s_/]+([^\s_/]+))")
_ALIASES = {axis: (f"p{axis}", f"pos{axis}", f"position{axis}") for axis in POSITION}
_ALIASES |= {q: (f"quat{q[1]}", f"quaternion{q[1]}", f"orientation{q[1]}") for q in QUATERNION}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str | None


def unit_of(text: str) -> str | None:
    """The unit that `text` spells, if any."""
    word = text.strip(" []()").casefold()
    word = _SPELLINGS.get(word, word)
    return word if word in LENGTH_UNITS or word in ANGLE_UNITS else None


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


class Header:
    """Names match whatever their letter case and punctuation."""

    def __init__(
        self, cells: list[str], joint_names: tuple[str, ...], table_format: TableFormat
    ) -> None:
        self.cells, self._format, self._joint_names = cells, table_format, joint_names
        self._by_key: dict[str, list[Column]] = defaultdict(list)
        for index, cell in enumerate(cells):
            self._by_key[_key(cell)].append(Column(index, cell, None))
            if (
                len(cell) < 200
                and (parts := _WITH_UNIT.fullmatch(cell))
                and (unit := unit_of(parts[2] or parts[3]))
            ):
                self._by_key[_key(cell)][-1] = Column(index, cell, unit)
                self._by_key[_key(parts[1])].append(Column(index, cell, unit))
        self._numbered = self._numbered_joints()

    def count_known(self) -> int:
        return sum(self.has(quantity) for quantity in (*self._joint_names, *POSE_COLUMNS))

    def has(self, quantity: str) -> bool:
        return any(self._candidates(quantity))

    def columns(self, quantity: str) -> list[Column]:
        """The columns whose sum is `quantity`."""
        candidates = self._candidates(quantity)
        if not all(candidates):
            wanted = self._format.columns.get(quantity, quantity)
            raise DataError(
                f"no column {wanted!r} among {listed(cell[:40] for cell in self.cells)}; name it "
                f"with --columns {quantity}=NAME"
            )
        for found in candidates:
            if len(found) > 1:
                raise DataError(
                    f"{quantity} could be any of the columns {listed(c.name for c in found)}; "
                    f"rename one, or choose with --columns {quantity}=NAME"
                )
        return [found[0] for found in candidates]

    def _candidates(self, quantity: str) -> list[list[Column]]:
        if (mapped := self._format.columns.get(quantity)) is not None:
            return [
                self._named(name)
                for name in ([mapped] if mapped in self.cells else mapped.split("+"))
            ]
        if quantity in self._joint_names:
            return [self._named(self._numbered.get(quantity, quantity))]
        names = [self._format.prefix + name for name in (quantity, *_ALIASES.get(quantity, ()))]
        return [next(filter(None, map(self._named, names)), [])]

    def _named(self, name: str) -> list[Column]:
        found = self._by_key.get(_key(name), [])
        return [column for column in found if column.name == name] or found

    def _numbered_joints(self) -> dict[str, str]:
        """Joints by number, from the base, where the header does not use the URDF's names."""
        count = len(self._joint_names)
        named = {column.index for name in self._joint_names for column in self._named(name)}
        for stem in ("joint", "j", "q", "axis") if not named else ():
            numbers = [n for n in range(count + 2) if self._named(f"{stem}{n}")]
            if numbers in (list(range(count)), list(range(1, count + 1))):
                return {
                    name: f"{stem}{n}" for name, n in zip(self._joint_names, numbers, strict=True)
                }
        return {}
