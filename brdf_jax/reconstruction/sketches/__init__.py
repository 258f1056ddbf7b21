"""A solid as extrusions and revolutions of 2D profiles, for fields too noisy to fit surface by surface."""
