"""IK for moving targets: `aim` finds where the joints should be, and `pace` takes them there."""
