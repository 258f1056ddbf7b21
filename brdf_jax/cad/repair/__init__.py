"""From a mesh file's triangles to solids. `pipeline.py` gives the order of the steps, and docs/data.md the rules."""
