"""What every layer uses and none owns: errors, files, settings, progress and compilation."""
