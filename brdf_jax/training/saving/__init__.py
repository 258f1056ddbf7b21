"""What a run keeps on disk: the workdir, its checkpoints, logs, locks and latents, and the exported model."""
