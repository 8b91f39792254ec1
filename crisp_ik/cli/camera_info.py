"""Publish a model's refined lens, for a camera whose driver takes no lens file."""

from argparse import ArgumentParser, Namespace

from crisp_ik.ros.names import require_ros_name
from crisp_ik.ros.process import require_ros, ros_running


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="one that was learned from pictures")
    parser.add_argument(
        "--image-topic", required=True, metavar="TOPIC", help="the driver's CameraInfo is beside it"
    )
    parser.add_argument(
        "--output-topic",
        metavar="TOPIC",
        help="default: calibrated/camera_info, beside the image topic",
    )
    parser.add_argument(
        "--camera-name",
        metavar="NAME",
        help="which of the model's cameras (default: by the driver's frame, or its picture size)",
    )


def run(arguments: Namespace) -> None:
    require_ros()
    from crisp_ik.data.pictures import info_topic
    from crisp_ik.model import load
    from crisp_ik.ros.clients.lens_publisher import publish_lens
    from crisp_ik.trainer.lens_choice import LensChoice

    require_ros_name(arguments.image_topic, "--image-topic")
    lenses = LensChoice.of(load(arguments.model), arguments.camera_name)
    given = info_topic(arguments.image_topic)
    refined = arguments.output_topic or given.removesuffix("camera_info") + "calibrated/camera_info"
    require_ros_name(refined, "--output-topic")
    with ros_running(arguments.ros):
        publish_lens(lenses, given, refined)
