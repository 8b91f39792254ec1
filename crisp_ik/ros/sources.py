"""A robot or a model from what a user names: a file, or a running robot's description topic.

Only a topic needs ROS.
"""

import os
from dataclasses import replace
from pathlib import Path

from crisp_ik.description.options import RobotOptions
from crisp_ik.description.robot import Robot
from crisp_ik.files import PathLike
from crisp_ik.model import Model, load
from crisp_ik.ros.process import require_ros


def is_topic(source: str) -> bool:
    return source.endswith("robot_description") and not os.path.isfile(source)


def is_description(source: str) -> bool:
    """Whether `source` names a URDF or xacro, and not a model file."""
    if is_topic(source) or Path(source).suffix.lower() in (".urdf", ".xacro", ".xml"):
        return True
    if not os.path.isfile(source) or not os.access(source, os.R_OK):
        return False
    with open(source, "rb") as stream:
        return stream.read(200).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def robot_from(source: str | None, options: RobotOptions) -> Robot:
    """The robot of a description; without one, the Panda."""
    if not source:
        panda = Robot.panda()
        tip = options.tip or (None if options.group else panda.tip)
        return Robot.from_options(panda.urdf, replace(options, tip=tip))
    if not is_topic(source):
        path = os.path.expanduser(source)
        return Robot.from_options(options.read(path), options, str(Path(path).resolve().parent))
    require_ros()
    from crisp_ik.ros.description_topic import published_description

    return Robot.from_options(published_description(source), options)


def chain_from(source: PathLike) -> Model:
    """From a model file; or from FILE@TIP, for the chain that ends at one of its `tips`."""
    path, separator, tip = str(source).rpartition("@")
    if os.path.isfile(source) or not (separator and os.path.isfile(path)):
        return load(source)
    return load(path).for_tip(tip)


def model_from(source: str, options: RobotOptions) -> Model:
    """A model file, or the URDF alone. A model keeps its own chain, and takes the other options."""
    path = os.path.expanduser(source)
    if is_description(path):
        return Model.nominal(robot_from(path, options))
    model = chain_from(path)
    if not (options.srdf or options.joint_limits or options.package_paths):
        return model
    own = model.robot
    added = Robot.from_options(own.urdf, replace(options, tip=own.tip, base=own.base), own.folder)
    changes = {name: value for name, value in added.arguments.items() if value}
    return Model(replace(model.contents, robot=own.changed(**changes)))


def simulated_robot(urdf: str, model: str, options: RobotOptions) -> Robot:
    """The arm to simulate: that of `urdf`, or else the one that `model` is of.

    A model of the Panda gets the true Panda, since the shipped ones believe a wrong URDF.
    """
    if urdf or not model:
        return robot_from(urdf, options)
    served = model_from(model, options)
    panda = Robot.panda()
    is_panda = served.robot.tree.links == panda.tree.links and served.robot.tip == panda.tip
    return panda if is_panda and not is_description(model) else served.geometry
