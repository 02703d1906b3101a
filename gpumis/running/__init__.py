"""From an experiment to a finished store: batches, workers, checkpoints and progress."""
