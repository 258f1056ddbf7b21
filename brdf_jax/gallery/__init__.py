"""Pictures of solids: a renderer that needs no display, and pages with a 3D view."""
