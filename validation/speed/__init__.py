"""Time and memory. These need a machine that is doing nothing else."""
