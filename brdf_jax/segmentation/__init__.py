"""Divides a closed triangle mesh into planes, cylinders, cones, spheres, tori and free-form regions.

CAD programs put a mesh's points on the true surfaces, to the precision of the file. So a region is a connected set of
triangles whose points all lie on one primitive, and creases play no part: a fillet ends where its points leave it.

Lengths here are in the units of `Placement`, in which a part's longest side is about 50.
"""
