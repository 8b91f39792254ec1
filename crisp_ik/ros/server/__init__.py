"""The IK node: its services, its action and its parameters."""
