"""Programs that use a running node or arm: follow, record and the demo."""
