"""The main job, and the commands that size and check it."""
