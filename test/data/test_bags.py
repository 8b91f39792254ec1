import numpy as np
import pytest
from helpers import worst_miss
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import crisp_ik
from crisp_ik.data.bag import read_bag


def write_bag(path, robot, stops, pose_delay=0.03):
    """The arm moves for half a second and stands for one. The instrument lags, and runs slower."""
    old = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.ROS2_HUMBLE)
    knots = (1.5 * np.arange(len(stops))[:, None] + [0, 1]).ravel()

    def make(name, *fields):
        package, kind = name.split("/")
        return store.types[f"{package}/msg/{kind}"](*fields)

    def joints_at(time):
        return np.array([np.interp(time, knots, column) for column in stops.repeat(2, axis=0).T])

    def header(time, frame):
        return make(
            "std_msgs/Header",
            *[0] * old,
            make("builtin_interfaces/Time", 100 + int(time), int(time % 1 * 1e9)),
            frame,
        )

    def state(time):
        positions = np.append(joints_at(time)[::-1], 0.02)
        return make(
            "sensor_msgs/JointState",
            header(time, ""),
            [*robot.joint_names[::-1], "finger"],
            positions,
            np.empty(0),
            np.empty(0),
        )

    def pose(time):
        values = robot.forward(joints_at(time)) + np.array([2, 0, 0, 0, 0, 0, 0])
        inner = make(
            "geometry_msgs/Pose",
            make("geometry_msgs/Point", *values[:3]),
            make("geometry_msgs/Quaternion", *values[3:]),
        )
        return make("geometry_msgs/PoseStamped", header(time + pose_delay, "tracker"), inner)

    with rosbag1.Writer(path) if old else rosbag2.Writer(path, version=8) as writer:
        for topic, message_at, period in (
            ("/joint_states", state, 0.02),
            ("/tracker/pose", pose, 0.07),
        ):
            kind = message_at(0).__msgtype__
            connection = writer.add_connection(topic, kind, typestore=store)
            for time in np.arange(0, knots[-1], period):
                data = (store.serialize_ros1 if old else store.serialize_cdr)(
                    message_at(time), kind
                )
                writer.write(connection, int((100 + time) * 1e9), data)
    return path


@pytest.mark.parametrize("name", ["ros2_bag", "ros1.bag"])
def test_rows_come_from_where_the_arm_stood_still(panda, tmp_path, name):
    stops = panda.random_joints(6)
    table = read_bag(write_bag(tmp_path / name, panda, stops), panda)
    assert np.allclose(table.joints, stops)
    assert worst_miss(table.poses - [2, 0, 0, 0, 0, 0, 0], panda.forward(stops)) < 1e-9
    assert table.frame == "tracker"


def test_training_on_a_bag_takes_the_name_of_its_frame(cli, panda, tmp_path):
    cli("train", write_bag(tmp_path / "bag", panda, panda.random_joints(15)), "-o", "arm.npz")
    assert crisp_ik.load("arm.npz").frames["tracker"][:3, 3] == pytest.approx([-2, 0, 0], abs=1e-4)


def test_bad_bags_name_their_cause(panda, tmp_path):
    bag = write_bag(tmp_path / "bag", panda, panda.random_joints(2), pose_delay=500)
    (tmp_path / "junk.bag").write_text("junk")
    for arguments, complaint in (
        ((bag, panda), "no pose was measured while the arm stood still"),
        ((bag, panda, None, "/pose"), "--pose-topic .* has /tracker/pose"),
        ((bag, crisp_ik.Robot(panda.urdf, "panda_leftfinger")), "never gives panda_finger_joint1"),
        ((tmp_path / "junk.bag", panda), "cannot read the bag"),
    ):
        with pytest.raises(crisp_ik.DataError, match=complaint):
            read_bag(*arguments)
