"""Ask a running IK node, such as that of `crisp-ik sim`."""

import rclpy

from crisp_ik.srv import SolveIK

rclpy.init()
node = rclpy.create_node("planner")
client = node.create_client(SolveIK, "crisp_ik/solve")
client.wait_for_service()
request = SolveIK.Request()
pose = request.target.pose
pose.position.x, pose.position.z = 0.45, 0.35
pose.orientation.x, pose.orientation.w = 1.0, 0.0
future = client.call_async(request)
rclpy.spin_until_future_complete(node, future)
print(future.result().message, list(future.result().solution.position))
