"""The mesh formats, and the way from their triangles to parts."""
