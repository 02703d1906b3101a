"""What an ensemble chooses where the user does not. A seed keeps its numbers, so nothing here may change.

It rests on closed forms alone, and never on `estimates` or on a heuristic that may improve.
tests/fixtures/defaults.json pins it.
"""
