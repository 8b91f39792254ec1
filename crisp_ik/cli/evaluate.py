"""Score a model, and its URDF, on measurements that it was not trained on."""

import json
from argparse import ArgumentParser, Namespace

from crisp_ik.cli import arm_options, measurement_options, options, printing
from crisp_ik.files import require_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=arm_options.MODEL_HELP)
    arm_options.add_robot(parser, with_urdf=False)
    measurement_options.add_measurements(parser)
    arm_options.add_load(parser)
    parser.add_argument(
        "--register",
        action="store_true",
        help="first fit the instrument's frame and the marker to these rows",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--report",
        nargs="?",
        const="report.png",
        metavar="FILE",
        help="also write a report: a page if it ends in .html, or a picture (default: report.png)",
    )


def run(arguments: Namespace) -> None:
    from crisp_ik.trainer.evaluation import evaluate
    from crisp_ik.trainer.matching import rows_of

    is_page = (arguments.report or "").lower().endswith((".html", ".htm"))
    if is_page:
        require_output(arguments.report, arguments.model, arguments.data)
    elif arguments.report:
        options.require_picture(arguments.report, arguments.model, arguments.data)
    model = arm_options.loaded(arm_options.model_of(arguments), arguments)
    rows, _ = measurement_options.one_setup_of(arguments, model.robot, model)
    evaluation = evaluate(model, rows, register=arguments.register)
    if arguments.report:
        from crisp_ik.plots.figure import save
        from crisp_ik.plots.page import write_page
        from crisp_ik.plots.report import report_figure

        # Registered rows are in a frame that this model does not have.
        shown = None if arguments.register else rows_of(model, rows)
        if is_page:
            write_page(arguments.report, model, evaluation, shown)
        else:
            save(report_figure(model, evaluation, shown), arguments.report)
    figures = evaluation.figures()
    print(json.dumps(figures) if arguments.json else printing.error_table(figures, "Error"))
    if "within_twice_expected" in figures and not arguments.json:
        print(
            f"{figures['within_twice_expected']:.1%} of the rows are within twice their expected "
            "error"
        )
