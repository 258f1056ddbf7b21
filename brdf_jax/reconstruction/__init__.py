"""From a field to a solid with analytic faces. Only `building` uses OpenCascade; the rest is NumPy.

Lengths here are in cells, and node (i, j, k) is the point (i, j, k).
"""
