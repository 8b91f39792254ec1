"""Write a hybrid model's geometry into a description of its arm, or into its maker's file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from crisp_ik.cli import arm_options, options
from crisp_ik.errors import InputError
from crisp_ik.files import require_output

if TYPE_CHECKING:
    from crisp_ik.export.geometry import Export
    from crisp_ik.model import Model


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="ARM.urdf",
        help="with --into a xacro, a name that ends in .xacro keeps its arguments working",
    )
    parser.add_argument(
        "--into",
        metavar="FILE",
        help="another URDF or xacro of the same arm, such as your whole cell; with --maker, the "
        "arm's present file (default: the model's own URDF)",
    )
    parser.add_argument(
        "--maker", choices=("ur", "franka", "xarm"), help="write the YAML file of joint origins"
    )
    parser.add_argument(
        "--joint-prefix", metavar="PREFIX", help="which arm of --into is meant, if it has several"
    )
    arm_options.add_load(parser)
    arm_options.add_xacro(parser.add_argument_group("for the xacro of --into"))


def run(arguments: Namespace) -> None:
    from crisp_ik.export.geometry import export_urdf
    from crisp_ik.model import load

    require_output(arguments.output, arguments.model, arguments.into)
    model = arm_options.loaded(load(arguments.model), arguments)
    export = export_urdf(model)
    if arguments.maker or not arguments.into:
        context = "--maker" if arguments.maker else "the model's own URDF"
        options.warn_unused(arguments, context, "--joint-prefix", "--xacro-arg", "--package-path")
    if arguments.maker:
        notes = _write_makers_file(arguments, model, export)
    elif arguments.into:
        notes = _write_into(arguments, model)
    else:
        export.save(arguments.output)
        notes = []
    print(
        f"Saved {arguments.output}. Distance of the tip from the model's, RMS over the training "
        "rows:"
    )
    print(f"  original URDF  {1e3 * export.error_before:.4g} mm")
    print(f"  exported URDF  {1e3 * export.error_left:.4g} mm: this much a URDF cannot carry")
    for note in notes:
        print(f"Note: {note}")


def _write_into(arguments: Namespace, model: "Model") -> list[str]:
    from crisp_ik.description.options import RobotOptions, xacro_args_of
    from crisp_ik.export.into import export_into

    reading = RobotOptions(None, None, xacro_args_of(arguments.xacro_arg), arguments.package_path)
    source = Path(arguments.into)
    files, notes = export_into(
        model, source, Path(arguments.output), reading, arguments.joint_prefix
    )
    if len(files) > 1:
        notes.append(f"it includes the files in {files[1].parent}, so keep that folder beside it")
    if source.suffix == ".xacro" and files[0].suffix != ".xacro":
        notes.append("the xacro was expanded; an output that ends in .xacro keeps its arguments")
    return notes


def _write_makers_file(arguments: Namespace, model: "Model", export: "Export") -> list[str]:
    from crisp_ik.description.urdf_text import read_text
    from crisp_ik.export.makers import makers_file
    from crisp_ik.files import atomic_write
    from crisp_ik.trainer.mount import Mount

    if Path(arguments.output).suffix in (".urdf", ".xacro"):
        raise InputError("--maker writes YAML, so give -o a name that ends in .yaml")
    earlier = read_text(arguments.into, "kinematics file") if arguments.into else ""
    text, notes = makers_file(arguments.maker, model.robot, export.robot, earlier)
    with atomic_write(arguments.output) as stream:
        stream.write(text.encode())
    if Mount.of(model) is not None:
        notes.append("the file has no entry for the camera; `crisp-ik info` prints its mount")
    return notes
