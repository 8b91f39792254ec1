# How to reach a target. Every field may be left empty or zero, which gives the node's default.

string link                    # The link to place: the tip, or any link fixed to it.
float64 position_tolerance     # m
float64 orientation_tolerance  # rad
bool position_only             # The orientation is ignored.
bool free_axis                 # Any rotation about the link's z axis will do.
bool avoid_collisions          # With itself, the floor, obstacles and MoveIt's planning scene.
float64 timeout                # s, for the whole request
float64 max_step               # No joint further than this from the seed, or the arm. Zero: any.
