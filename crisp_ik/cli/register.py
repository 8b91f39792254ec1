"""Place a model in a moved instrument's frame, or on a new tool, from a few rows."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import measurement_options, options, printing


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model")
    measurement_options.add_measurements(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL.npz")
    parser.add_argument(
        "--frame", metavar="NAME", help="for the instrument's new frame (default: the old name)"
    )
    parser.add_argument(
        "--marker", metavar="NAME", help="for the measured point (default: the old name)"
    )


def run(arguments: Namespace) -> None:
    from crisp_ik.model import load
    from crisp_ik.trainer.evaluation import score
    from crisp_ik.trainer.registration import register

    options.require_output(arguments.output, *measurement_options.files_of(arguments))
    model = load(arguments.model)
    rows, _ = measurement_options.one_setup_of(arguments, model.robot)
    moved = register(model, rows, frame=arguments.frame, marker=arguments.marker)
    moved.save(arguments.output)
    print(*printing.setup_lines(moved, moved.contents.default), sep="\n")
    figures = score(moved, rows, moved.contents.default_index).figures()
    print(printing.error_table(figures, "Error on the rows that placed it"))
    print(f"Saved {arguments.output}")
