"""Vectors and triangle meshes as plain arrays. Nothing here knows of fields or of CAD."""
