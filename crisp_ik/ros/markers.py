"""How each thing that RViz shows is drawn."""

from geometry_msgs.msg import Point, Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Namespace: shape, size in m, colour.
_STYLES = {
    "target": (Marker.LINE_STRIP, 0.003, (0.1, 0.55, 1.0)),
    "followed": (Marker.LINE_STRIP, 0.001, (1.0, 1.0, 1.0)),
    "failed": (Marker.SPHERE_LIST, 0.02, (1.0, 0.1, 0.1)),
    "true tip": (Marker.SPHERE_LIST, 0.0025, (1.0, 0.6, 0.1)),
}


def marker(name: str, frame: str, points: list[Point]) -> Marker:
    """One of the things above. With too few points to draw, it is deleted."""
    shape, size, (red, green, blue) = _STYLES[name]
    return Marker(
        header=Header(frame_id=frame),
        ns=name,
        type=shape,
        action=Marker.ADD if len(points) > (shape == Marker.LINE_STRIP) else Marker.DELETE,
        scale=Vector3(x=size, y=size, z=size),
        color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
        points=points,
    )
