"""What every command needs, whatever it computes: errors, files, flags, reports, progress, workers and hosts."""
