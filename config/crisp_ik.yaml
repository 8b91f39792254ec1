# The IK node's parameters, at their defaults. docs/ros-interface.md describes each one.
/**:
  ros__parameters:
    # Queries
    seed_source: joint_states
    position_tolerance: 1.0e-6
    orientation_tolerance: 0.0
    timeout: 0.05
    groups: ""

    # Collisions
    avoid_collisions: false
    floor: false
    floor_height: 0.0
    obstacles: ""
    planning_scene: get_planning_scene
    collision_margin: 0.0

    # Planning a path
    line_tolerance: 0.0002
    tip_speed: 0.0
    max_swing: 0.0
    velocity_scale: 0.5
    acceleration_limits: [4.0]

    # Following a topic of poses
    follow_target: false
    target_goal: pose
    target_timeout: 0.25

    # Commanding and watching the arm
    controller: panda_arm_controller
    controller_joints: ""
    controller_interface: auto
    max_points: 0
    tracking_tolerance: 0.1
    goal_tolerance: 0.001
    goal_timeout: 2.0
    joint_state_timeout: 0.5
    start_timeout: 8.0
    pause_timeout: 30.0
