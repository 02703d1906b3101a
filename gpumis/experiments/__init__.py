"""All that decides the numbers of a run: its points, when each is sampled, and what is observed."""
