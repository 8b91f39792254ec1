"""Say what a model file holds."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from crisp_ik.cli import arm_options, printing


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=arm_options.MODEL_HELP)
    arm_options.add_robot(parser, with_urdf=False)
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object; its outliers count from 0"
    )


def run(arguments: Namespace) -> None:
    from crisp_ik.poses import to_poses

    model = arm_options.model_of(arguments)
    robot = model.robot
    data = model.contents.data
    if not arguments.json:
        print(printing.describe(model))
        print("Joint limits:")
        for name, lower, upper in zip(robot.joint_names, robot.lower, robot.upper, strict=True):
            print(f"  {name}: {lower:g} to {upper:g}")
        return
    facts = {
        "method": model.method,
        "robot": robot.tree.name,
        "base": robot.base,
        "tip": robot.tip,
        "joint_names": robot.joint_names,
        "rows": 0 if data is None else len(data),
        "frame": model.frame,
        "frame_in_base": to_poses(model.frames[model.frame]).tolist(),
        "marker": model.link,
        "marker_in_tip": to_poses(model.links[model.link]).tolist(),
    }
    print(json.dumps(facts | asdict(model.summary)))
