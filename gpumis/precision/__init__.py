"""From a wanted precision to the lengths of a run, by pilot runs that are then thrown away."""
