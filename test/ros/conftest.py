import pytest

pytest.importorskip("crisp_ik.srv", reason="the ROS interfaces are not built")
rclpy = pytest.importorskip("rclpy")

from rig import TRAJECTORY_TOPIC, Rig  # noqa: E402
from trajectory_msgs.msg import JointTrajectory  # noqa: E402

from crisp_ik.engine.inverse.entry import compile_rows  # noqa: E402
from crisp_ik.motion.control import gate  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def _ros(nominal):
    """What a node needs to start is compiled once, so that it finds that in the cache."""
    nominal.solve(nominal.forward(nominal.robot.home))
    compile_rows()
    gate.compile_ahead()
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """Both nodes, shared by a file's tests."""
    with Rig(tmp_path_factory.mktemp("nodes")) as running:
        # These tests read the commands, so they go by topic even where the action is installed.
        running.commands = running.listen(JointTrajectory, TRAJECTORY_TOPIC)
        running.start_simulator()
        running.start_solver(controller_interface="topic")
        yield running


@pytest.fixture
def rig(tmp_path):
    """No node yet."""
    with Rig(tmp_path) as idle:
        yield idle
