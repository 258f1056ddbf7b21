"""The output formats. To add one, add a row: flags, help, file names and reports all follow this table."""

FORMATS = {
    "step": "solid",
    "brep": "solid",
    "glb": "mesh",
    "obj": "mesh",
    "ply": "mesh",
    "stl": "mesh",
    "3mf": "mesh",
    "json": "mesh",
    "npz": "field",
    "png": "picture",
}
"""Each suffix, and which of a field's `Products` is saved under it."""
DEFAULT_FORMATS = ("step", "glb")
