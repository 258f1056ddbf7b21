import numpy as np


def awake(network):
    """Many layers start at zero, which would hide what passes through them."""
    random = np.random.default_rng(1)
    return {k: v + 0.2 * random.standard_normal(v.shape, np.float32) for k, v in network.initial(0).items()}
