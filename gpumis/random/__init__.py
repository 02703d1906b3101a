"""Random numbers drawn on the host. They use only arithmetic that rounds alike on every machine."""
