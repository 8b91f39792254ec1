"""Write joint limits for MoveIt that keep a plan away from where the correction fades."""

from argparse import ArgumentParser, Namespace

from crisp_ik.files import atomic_write, require_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="a hybrid model")
    parser.add_argument("-o", "--output", required=True, metavar="LIMITS.yaml")
    parser.add_argument(
        "--calibrated", action="store_true", help="the planner has the calibrated URDF"
    )


def run(arguments: Namespace) -> None:
    import yaml

    from crisp_ik.export.geometry import calibrated_geometry
    from crisp_ik.model import load
    from crisp_ik.trainer.planner_limits import link_padding, planner_limits

    require_output(arguments.output, arguments.model)
    model = load(arguments.model)
    planners = calibrated_geometry(model) if arguments.calibrated else model.robot
    correction = model.correction_for(planners)
    text = yaml.safe_dump(planner_limits(model, correction), sort_keys=False)
    with atomic_write(arguments.output) as stream:
        stream.write(text.encode())
    print(
        f"Saved {arguments.output}. The largest correction is "
        f"{abs(correction.extremes).max():.3g} rad or m."
    )
    padding = link_padding(model, planners, correction)
    print(
        f"A link can be {1e3 * padding:.1f} mm from where the planner checked it; pad the "
        "robot by that much."
    )
