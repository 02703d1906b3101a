"""From a user's options to the cases of a sweep. All reading and refusing of input is here."""
