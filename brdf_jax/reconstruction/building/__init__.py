"""Building and checking solids with OpenCascade, in a worker. Lengths are in cells until a solid is placed."""
