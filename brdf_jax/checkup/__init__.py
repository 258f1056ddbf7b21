"""What `brdf-jax check` tries on a new machine, before days of training are spent there."""
