"""Arms and cameras that are driven from Python, with no ROS."""
