"""Everything that needs ROS: the nodes, their clients, and message conversion."""
