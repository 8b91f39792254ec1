"""A stop that trusts no position. Importing this loads no compiled code."""

# A controller draws a straight line from its own state to a point that has no velocities. If that
# is due in half a day, the arm moves at under 0.3 mrad/s, even from two whole turns away.
HOLD_SECONDS = 12 * 3600
