"""From a mesh's triangles to solids. `pipeline.py` gives the order of the steps, and docs/meshes.md the rules."""
