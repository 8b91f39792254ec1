"""Place a model in a moved instrument's frame, or on a new tool, from a few rows."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import measurement_options, printing
from crisp_ik.files import require_output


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
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--refit", action="store_true", help="add the rows, and fit the whole arm again"
    )
    how.add_argument(
        "--keep-marker", action="store_true", help="the marker on the tool has not moved"
    )


def run(arguments: Namespace) -> None:
    import numpy as np

    from crisp_ik.learning.hybrid.naming import under_names
    from crisp_ik.model import load
    from crisp_ik.trainer.registration import places_a_link, refitted, register
    from crisp_ik.trainer.scoring import score

    require_output(arguments.output, *measurement_options.files_of(arguments))
    model = load(arguments.model)
    setups = measurement_options.setups_of(arguments, model.robot, model)
    data = [rows for rows, _ in setups]
    is_touches = len(data) > 1 or places_a_link(model, data[0])
    if is_touches:
        first = under_names(data[0], arguments.frame, arguments.marker)
        moved = refitted(model, [first, *data[1:]], arguments.keep_marker)
    else:
        moved = register(
            model,
            data[0],
            frame=arguments.frame,
            marker=arguments.marker,
            refit=arguments.refit,
            keep_marker=arguments.keep_marker,
        )
    saved = printing.saved(moved, arguments.output)
    if is_touches or arguments.refit:
        print(printing.summed_up(moved))
    else:
        setup = moved.contents.default
        print(*printing.setup_lines(moved, setup), sep="\n")
        before = model.contents.default.marker_in_tip
        if np.allclose(setup.marker_in_tip, before, rtol=0, atol=1e-9):
            print("The marker stays where it was, since these rows do not place it elsewhere")
        figures = score(moved, moved.contents.rows[-1], moved.contents.default_index).figures()
        print(printing.error_table(figures, "Error on the rows that placed it"))
    print(saved)
