"""A robot loaded into a PyBullet world of its own."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crisp_ik.description.meshes import with_mesh_paths
from crisp_ik.description.robot import Robot
from crisp_ik.errors import CollisionShapeError, CrispError
from crisp_ik.files import PathLike

_DIVERTING = threading.Lock()  # Descriptors belong to the whole process.
_LOG_PREFIX = re.compile(r"\s*b3(?:Warning|Error)\[.*?\]:\s*")


@contextmanager
def _diverted(descriptor: int, path: PathLike = os.devnull) -> Iterator[None]:
    """PyBullet's C code prints a banner and a warning for each link without inertia."""
    sys.stdout.flush()
    saved = os.dup(descriptor)
    with open(path, "wb") as sink:
        os.dup2(sink.fileno(), descriptor)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, descriptor)
        os.close(saved)


try:
    with _diverted(2):
        import pybullet
        from pybullet_utils.bullet_client import BulletClient
except ImportError as error:
    raise CollisionShapeError(
        'this needs PyBullet: in the crisp_ik folder, run pip install ".[sim]"'
    ) from error


def _last_complaint(log: Path) -> str:
    """PyBullet prints its reason, in a few pieces, and raises only "Cannot load URDF file"."""
    pieces = _LOG_PREFIX.split(log.read_text(errors="replace"))[1:]
    return " ".join(pieces[-4:]).strip()


class BulletRobot:
    """`client` is the world. The URDF's root link is at its origin."""

    def __init__(self, robot: Robot, gui: bool = False, visuals: bool = False) -> None:
        if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise CrispError("the simulator's window needs a display, but DISPLAY is not set")
        # Nothing here touches anything, so the collision shapes are never needed.
        unwanted = ["collision"] if gui or visuals else ["collision", "visual"]
        urdf = with_mesh_paths(robot, without=unwanted)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "robot.urdf")
            log = Path(folder, "log")
            path.write_text(urdf, encoding="utf-8")
            try:
                with _DIVERTING, _diverted(1, log):
                    self.client = BulletClient(pybullet.GUI if gui else pybullet.DIRECT)
                    self.body = self.client.loadURDF(
                        str(path), useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE
                    )
            except pybullet.error as error:
                raise CollisionShapeError(
                    f"PyBullet cannot load {robot.tree.name}: {_last_complaint(log) or error}"
                ) from error
        details = [
            self.client.getJointInfo(self.body, i)
            for i in range(self.client.getNumJoints(self.body))
        ]
        self.joint_index = {info[1].decode(): info[0] for info in details}
        self.link_index = {info[12].decode(): info[0] for info in details}
        self.link_index[robot.root] = -1

    def place(self, positions: dict[str, float]) -> None:
        """Put joints somewhere at once, without physics."""
        indices = [self.joint_index[name] for name in positions]
        self.client.resetJointStatesMultiDof(
            self.body, indices, [[value] for value in positions.values()]
        )

    def link_pose(self, link: str) -> list[float]:
        """Of the link's frame, not its centre of mass."""
        state = self.client.getLinkState(
            self.body, self.link_index[link], computeForwardKinematics=True
        )
        return [*state[4], *state[5]]
