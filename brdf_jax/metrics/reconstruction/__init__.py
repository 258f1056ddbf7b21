"""Table 2: how well parts survive the way to fields and back."""
