"""A session of touches: which comes next, the table that holds them, and how well they agree."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.reader import Reader
from crisp_ik.data.table import format_rows, write_table
from crisp_ik.data.table_format import TableFormat
from crisp_ik.errors import DataError, LinkError
from crisp_ik.model import Model

# A tool's point is taken to be this near to the URDF's, in metres. That keeps the tool in place
# while all touches so far come from one direction.
_TOOL_SPREAD = 0.01
_TOUCH_SPREAD = 0.001  # m
_SAME_POINT = 1e-7  # m


class Touch(NamedTuple):
    """One that is wanted. `place` is in `frame`, and None for a point that nobody has measured."""

    label: str
    place: Array | None
    frame: str
    marker: str
    repeat: int  # from 1


def planned_touches(
    places: Mapping[str, Array | None], frame: str, markers: Sequence[str], repeats: int
) -> list[Touch]:
    """Each place with each point of the tool, `repeats` times."""
    return [
        Touch(label, place, frame, marker, repeat)
        for label, place in places.items()
        for marker in markers
        for repeat in range(1, repeats + 1)
    ]


class TouchSession:
    """The table is saved after each touch, and an existing one is continued.

    Args:
        path: The table.
        model: Of the arm, to judge the touches by. The URDF's own will do.
        plan: The touches that are wanted.

    Raises:
        DataError: If the file exists, and holds something else.
        LinkError: If a marker is not a link of the tool.
    """

    def __init__(self, path: Path, model: Model, plan: list[Touch]) -> None:
        self._path = path
        self._model = model
        self.plan = plan
        robot = model.robot
        links = robot.tree.fixed_to(robot.tip)
        unknown = [touch.marker for touch in plan if touch.marker not in links]
        if unknown:
            raise LinkError(
                f"--marker is a link of the URDF that is fixed to {robot.tip}, and {unknown[0]!r} "
                "is not. Add the touching point to the URDF; a few millimetres off is near enough",
                link=unknown[0],
            )
        self._has_places = plan[0].place is not None
        columns = ["x", "y", "z", "frame"] if self._has_places else ["point"]
        self._header = [*robot.joint_names, *columns, "marker"]
        self.joints: dict[int, Array] = {}  # by the touch's number in the plan
        if path.exists() and path.stat().st_size:
            self._continue_table()

    def missing(self) -> list[int]:
        return [number for number in range(len(self.plan)) if number not in self.joints]

    def put(self, number: int, joints: Array) -> None:
        """Save a touch, in place of an earlier one of that number."""
        self.joints[number] = joints
        write_table(self._path, self._header, map(self._row, sorted(self.joints)))

    def disagreements(self) -> dict[int, float]:
        """How far each touch is from the others of its point, in metres.

        It is the pivot calibration: least squares for each point, and for a shift of the tool.
        """
        numbers = sorted(self.joints)
        robot = self._model.robot
        labels = np.unique([self.plan[n].label for n in numbers], return_inverse=True)[1]
        at_point = np.eye(labels.max() + 1)[labels]
        joints = np.array([self.joints[number] for number in numbers])
        tips = np.array(
            [
                self._model.forward(row, frame=robot.base, link=self.plan[number].marker)[:3]
                for number, row in zip(numbers, joints, strict=True)
            ]
        )
        by_tool = robot.chain.forward(joints)[:, :3, :3].reshape(-1, 3)
        design = np.hstack([-by_tool, np.kron(at_point, np.eye(3))])
        prior = _TOUCH_SPREAD / _TOOL_SPREAD * np.eye(3, design.shape[1])
        wanted = np.append(tips.ravel(), np.zeros(3))
        solution = np.linalg.lstsq(np.vstack([design, prior]), wanted, rcond=None)[0]
        misses = np.linalg.norm(tips - (design @ solution).reshape(-1, 3), axis=1)
        has_company = at_point.sum(axis=0)[labels] > 1
        return {n: miss for n, miss, ok in zip(numbers, misses, has_company, strict=True) if ok}

    def _row(self, number: int) -> list[object]:
        touch = self.plan[number]
        where = [1] if touch.place is None else [*touch.place.tolist(), touch.frame]
        return [*self.joints[number].tolist(), *where, touch.marker]

    def _continue_table(self) -> None:
        robot = self._model.robot
        path = self._path
        foreign = DataError(
            f"{path} exists, and holds other rows than these touches; choose another output",
            path=path,
        )
        if not path.read_bytes().startswith(format_rows([self._header])):
            raise foreign
        reader = Reader(path, robot.joint_names, TableFormat())
        axes = dict.fromkeys("xyz" if self._has_places else "", "length")
        reader.read([*reader.joint_quantities, *axes])
        markers = reader.texts("marker")
        places = reader.numbers(axes) if self._has_places else np.empty((0, 3))
        frames = reader.texts("frame") if self._has_places else []
        for row, joints in enumerate(reader.joints(robot)):
            numbers = [n for n in self.missing() if self.plan[n].marker == markers[row]]
            if self._has_places:
                numbers = [n for n in numbers if _is_at(self.plan[n], places[row], frames[row])]
            if not numbers:
                raise foreign
            self.joints[numbers[0]] = joints


def _is_at(touch: Touch, place: Array, frame: str) -> bool:
    return touch.frame == frame and bool(np.abs(touch.place - place).max() < _SAME_POINT)
