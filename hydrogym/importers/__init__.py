"""Other tools' files as case folders. Each module's `convert` gives a `Draft`."""
