"""Write a hybrid model's geometry into its URDF, leaving the rest of the file as it was."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import options


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("-o", "--output", required=True, metavar="ARM.urdf")


def run(arguments: Namespace) -> None:
    from crisp_ik.model import load
    from crisp_ik.trainer.export import export_urdf

    options.require_output(arguments.output, arguments.model)
    export = export_urdf(load(arguments.model))
    export.save(arguments.output)
    print(
        f"Saved {arguments.output}. Distance of the tip from the model's, RMS over the training "
        "rows:"
    )
    print(f"  original URDF  {1e3 * export.error_before:.4g} mm")
    print(f"  exported URDF  {1e3 * export.error_left:.4g} mm: this much a URDF cannot carry")
