"""Parallel, coaxial, tangent and equal-radius relations between surfaces: found in the fits, then made exact."""
