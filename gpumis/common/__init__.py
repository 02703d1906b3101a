"""What every layer uses: errors and messages, limits, the options, and the checks of what a caller gave."""
