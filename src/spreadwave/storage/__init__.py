"""Results out, and in again: runs, sweeps, checkpoints and exports."""
