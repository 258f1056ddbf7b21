"""Segmentation of a field into surfaces, and the fit of a primitive or a spline to each."""
