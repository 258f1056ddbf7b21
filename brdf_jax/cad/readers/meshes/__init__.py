"""The mesh formats: each module parses one into a `Scene`, and mends nothing. That is for `cad/repair/`.

trimesh reads each of them wrongly in some way; tests/cad/meshes/test_against_trimesh.py shows how.
"""
