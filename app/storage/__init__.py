"""What outlives the process: the journal, checkpoints, the alarm log and a few small values."""
