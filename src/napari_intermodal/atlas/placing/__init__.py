"""Find the pose of a section, a series or a whole brain in the atlas."""
