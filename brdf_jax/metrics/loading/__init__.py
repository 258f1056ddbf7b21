"""From the paths that a user names to what the measures need of each shape."""
