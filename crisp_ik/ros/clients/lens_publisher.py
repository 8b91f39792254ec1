"""Answering each CameraInfo of a driver with one that has the refined lens."""

import numpy as np
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

from crisp_ik.errors import DataError, InputError
from crisp_ik.interrupts import stop_event
from crisp_ik.ros.spinning import Spinner, destroy
from crisp_ik.trainer.lens_choice import LensChoice


def publish_lens(lenses: LensChoice, given_topic: str, refined_topic: str) -> None:
    """Until Ctrl-C. Each has the driver's header, so that it is matched with its picture."""
    node = Node("crisp_ik_camera_info")
    if node.resolve_topic_name(given_topic) == node.resolve_topic_name(refined_topic):
        raise InputError("the refined lens needs another topic than the driver's")
    publisher = node.create_publisher(CameraInfo, refined_topic, 10)

    def answer(given: CameraInfo) -> None:
        try:
            lens = lenses.for_pictures(given.header.frame_id, given.width, given.height)
        except DataError as error:
            node.get_logger().error(str(error), throttle_duration_sec=5.0)
            return
        refined = CameraInfo(header=given.header, width=lens.width, height=lens.height)
        refined.distortion_model = lens.model
        refined.d = lens.distortion.tolist()
        refined.k = lens.matrix.ravel()
        refined.r = np.eye(3).ravel()
        refined.p = (lens.matrix @ np.eye(3, 4)).ravel()
        publisher.publish(refined)

    node.create_subscription(CameraInfo, given_topic, answer, qos_profile_sensor_data)
    node.get_logger().info(f"publishing the refined lens on {publisher.topic_name}")
    Spinner(node).until(stop_event().is_set)
    destroy(node)
