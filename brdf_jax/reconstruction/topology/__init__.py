"""From fitted surfaces to the vertices, edges and loops that bound their faces."""
