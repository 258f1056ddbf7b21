"""Reading, tessellating, checking and writing CAD solids, with OpenCascade."""
