"""The three version numbers that a store records."""

__version__ = "0.5.0"

# Rises when the arrays or attributes of a store change. Every older format must still open.
FORMAT_VERSION = 5

# Rises when a seed gives other numbers, or when the words of a checkpoint change their meaning.
STREAM_VERSION = 1


def release() -> str:
    """What a client and its workers must have in common."""
    return f"{__version__} (stream {STREAM_VERSION})"
