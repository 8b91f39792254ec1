"""Finding, in a table's header, the column and the unit of each quantity."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from crisp_ik.data.layouts import MATRIX, MakerLayout
from crisp_ik.data.table_format import ANGLE_UNITS, LENGTH_UNITS, TableFormat, plain_key
from crisp_ik.data.times import time_unit_of
from crisp_ik.description.tree import listed
from crisp_ik.errors import DataError

POSITION = ("x", "y", "z")
QUATERNION = ("qx", "qy", "qz", "qw")
ROLL_PITCH_YAW = ("roll", "pitch", "yaw")
ANGLES = ("rx", "ry", "rz")
POSE_COLUMNS = (*POSITION, *QUATERNION, *ROLL_PITCH_YAW, *ANGLES, *MATRIX)
PAYLOAD_COLUMNS = ("payload_mass", "payload_x", "payload_y", "payload_z")

_SPELLINGS = {"\xb0": "deg", "degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad"}
_SPELLINGS |= {"\u03bcm": "um", "inch": "in", "metres": "m", "meters": "m"}
_WITH_UNIT = re.compile(r"(.+?)(?:[\s_]*[\[(]\s*(\S+?)\s*[\])]|[\s_/]+([^\s_/]+))")
_ALIASES: dict[str, tuple[str, ...]] = {
    axis: (f"p{axis}", f"pos{axis}", f"position{axis}") for axis in POSITION
}
_ALIASES |= {q: (f"quat{q[1]}", f"quaternion{q[1]}", f"orientation{q[1]}") for q in QUATERNION}
_ALIASES["payload_mass"] = ("payload_mass_kg", "payload_kg", "payload")
_ALIASES["time"] = ("t", "timestamp", "stamp", "timeseconds", "times", "timesec", "seconds")
_CONSTANT = re.compile(r"(\d+\.?\d*|\.\d+)\s*(\w*)")
# Names that parts of an orientation go by, when the plain table's do not fit.
_TURNING = re.compile(
    r".*(rot|quat|orient|euler|roll|pitch|yaw).*|alpha|beta|gamma|phi|theta|psi|angle[a-z]"
    r"|[oqr][xyzw]|[abc]|[uvw]|[pr]|[ijk]|[mrt]\d\d"
)


@dataclass(frozen=True)
class Column:
    """One term of a sum: `factor` times a column, or with no `index` the constant `factor`."""

    index: int | None
    name: str
    unit: str | None
    factor: float = 1.0


def joint_quantity(name: str) -> str:
    """What a joint's column is asked for by. A gantry's joints may be called x, y and z."""
    return f"joint_{name}" if name in POSE_COLUMNS else name


def unit_of(text: str) -> str | None:
    """The unit that `text` spells, if any."""
    word = text.strip(" []()").casefold()
    word = _SPELLINGS.get(word, word)
    return word if word in LENGTH_UNITS or word in ANGLE_UNITS else None


class Header:
    """Names match whatever their letter case and punctuation."""

    def __init__(
        self,
        cells: list[str],
        joint_names: tuple[str, ...],
        table_format: TableFormat,
        layout: MakerLayout | None = None,
        other_joints: tuple[str, ...] = (),
    ) -> None:
        self.cells = cells
        self._format = table_format
        self._joint_names = {joint_quantity(name): name for name in joint_names}
        self._by_key: dict[str, list[Column]] = defaultdict(list)
        for index, cell in enumerate(cells):
            key = "time" if time_unit_of(cell) else plain_key(cell)
            self._by_key[key].append(Column(index, cell, None))
            if cell.endswith(".pos"):  # as LeRobot names a joint
                self._by_key[plain_key(cell[:-4])].append(Column(index, cell, None))
            parts = _WITH_UNIT.fullmatch(cell) if len(cell) < 200 else None
            unit = unit_of(parts[2] or parts[3]) if parts else None
            if parts and unit:
                self._by_key[plain_key(cell)][-1] = Column(index, cell, unit)
                self._by_key[plain_key(parts[1])].append(Column(index, cell, unit))
        if layout is not None:
            self._by_key |= {
                plain_key(name): self._column_at(index) for name, index in layout.columns.items()
            }
        self._numbered = self._numbered_joints()
        # A mobile base's joint "x" must not take the column of a position.
        taken = {plain_key(name) for name in (*self._numbered.values(), *joint_names)}
        quantities = [joint_quantity(name) for name in other_joints if plain_key(name) not in taken]
        self._joint_names |= {quantity: quantity for quantity in quantities}
        # No column serves twice.
        self._of_joints = {
            c.index for name in self._joint_names for found in self._candidates(name) for c in found
        }

    def _column_at(self, index: int) -> list[Column]:
        same_name = self._by_key[plain_key(self.cells[index])]
        return [column for column in same_name if column.index == index]

    def count_known(self) -> int:
        return sum(self.has(quantity) for quantity in (*self._joint_names, *POSE_COLUMNS))

    def columns_taken(self) -> set[int | None]:
        """By the joints."""
        return self._of_joints - {None}

    def unread_turns(self, used: set[int | None]) -> list[str]:
        """Columns that look like an orientation, among those that are not `used`."""
        prefix = plain_key(self._format.prefix)
        free = {
            key.removeprefix(prefix): found[0]
            for key, found in self._by_key.items()
            if found and key.startswith(prefix) and found[0].index not in used | self._of_joints
        }
        numbered = [key for key in free if re.fullmatch(r"[qe]\d", key)]
        keys = list(filter(_TURNING.fullmatch, free))
        if len(numbered) == 4:
            keys += numbered
        names = list(dict.fromkeys(free[key].name for key in keys))
        return names if len(names) >= 3 else []

    def other_positions(self, used: set[int | None]) -> list[str]:
        """Three columns that look like another x, y and z, if there are such."""
        free = {
            cell.casefold(): cell
            for i, cell in enumerate(self.cells)
            if i not in used | self._of_joints
        }
        for name in free:
            for place in (found.start() for found in re.finditer("x", name)):
                triple = [name[:place] + axis + name[place + 1 :] for axis in POSITION]
                if all(each in free for each in triple) and not _TURNING.fullmatch(plain_key(name)):
                    return [free[each] for each in triple]
        return []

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
        columns = [found[0] for found in candidates]
        for column in columns if quantity not in self._joint_names else ():
            if column.index in self._of_joints - {None}:
                raise DataError(
                    f"the column {column.name!r} cannot be both a joint and {quantity}",
                    column=column.name,
                )
        return columns

    def _candidates(self, quantity: str) -> list[list[Column]]:
        mapped = self._format.columns.get(quantity)
        if mapped is not None:
            return self._terms(mapped)
        if quantity in self._joint_names:
            return [self._named(self._numbered.get(quantity, self._joint_names[quantity]))]
        prefix = "" if quantity in ("time", *PAYLOAD_COLUMNS) else self._format.prefix
        names = [prefix + name for name in (quantity, *_ALIASES.get(quantity, ()))]
        found = ([c for c in self._named(name) if c.index not in self._of_joints] for name in names)
        return [next(filter(None, found), []) or self._of_the_only_marker(prefix, quantity)]

    def _of_the_only_marker(self, prefix: str, quantity: str) -> list[Column]:
        """A tracker numbers its markers' columns even if there is one."""
        numbers = [number for number in range(3) if self._named(f"{prefix}x{number}")]
        if quantity not in POSITION or len(numbers) != 1:
            return []
        return self._named(f"{prefix}{quantity}{numbers[0]}")

    def _terms(self, expression: str) -> list[list[Column]]:
        """The candidates for each term of a sum. A column's own name may hold a minus sign."""
        if expression in self.cells:
            return [self._named(expression)]
        pieces = re.findall(r"([+-]?)\s*([^+-]+)", expression)
        terms = []
        while pieces:
            name, count = self._longest_name(pieces)
            found = self._named(name) or self._named(self._numbered.get(name, name))
            number = _CONSTANT.fullmatch(name)
            if not found and number and (unit_of(number[2]) or not number[2]):
                found = [Column(None, name, unit_of(number[2]), float(number[1]))]
            sign = -1 if pieces[0][0] == "-" else 1
            pieces = pieces[count:]
            terms.append([replace(column, factor=sign * column.factor) for column in found])
        return terms or [[]]

    def _longest_name(self, pieces: list[tuple[str, str]]) -> tuple[str, int]:
        """The longest run of signed pieces that names a column, and how many pieces it takes."""
        known = {cell.casefold() for cell in self.cells}
        first = pieces[0][1]
        for count in range(len(pieces), 1, -1):
            rest = "".join(sign + text for sign, text in pieces[1:count])
            name = (first + rest).strip()
            if name.casefold() in known:
                return name, count
        return first.strip(), 1

    def _named(self, name: str) -> list[Column]:
        found = self._by_key.get("time" if time_unit_of(name) else plain_key(name), [])
        return [column for column in found if column.name == name] or found

    def _numbered_joints(self) -> dict[str, str]:
        """Joints by number, from the base, where the header does not use the URDF's names."""
        count = len(self._joint_names)
        named = {
            column.index for name in self._joint_names.values() for column in self._named(name)
        }
        for stem in ("joint", "j", "q", "axis", "a") if not named else ():
            numbers = [n for n in range(count + 2) if self._named(f"{stem}{n}")]
            if numbers in (list(range(count)), list(range(1, count + 1))):
                return {
                    name: f"{stem}{n}" for name, n in zip(self._joint_names, numbers, strict=True)
                }
        return {}
