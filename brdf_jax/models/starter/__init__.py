"""The starter model's denoisers, which a CPU can train. They are not in the paper."""
