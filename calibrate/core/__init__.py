"""What all layers share: errors, messages and their translations, limits, files and the process pool."""
