"""Robot descriptions: URDF and xacro files, their meshes, and `Robot`."""
