import pytest

pytest.importorskip("crisp_ik.srv", reason="the ROS interfaces are not built")
rclpy = pytest.importorskip("rclpy")

from rig import Rig  # noqa: E402
from trajectory_msgs.msg import JointTrajectory  # noqa: E402

from crisp_ik.ros.arm import TRAJECTORY_TOPIC  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def _ros(nominal):
    """`nominal` compiles the solver once, so that every node finds it in the cache."""
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """Both nodes, shared by a file's tests."""
    with Rig(tmp_path_factory.mktemp("nodes")) as running:
        # Not in every rig: a node takes any listener on this topic for its controller.
        running.commands = running.listen(JointTrajectory, TRAJECTORY_TOPIC)
        running.start_simulator()
        running.start_solver()
        yield running


@pytest.fixture
def rig(tmp_path):
    """No node yet."""
    with Rig(tmp_path) as idle:
        yield idle
