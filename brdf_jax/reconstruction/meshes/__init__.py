"""From a segmented mesh to surfaces, edges and faces, with the mesh's own topology. `building.from_mesh` sews them.

Lengths are in the units of `segmentation.precision.Placement`, which are about as long as a cell at 64³.
"""
