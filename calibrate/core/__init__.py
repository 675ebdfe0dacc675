"""All layers share these modules: errors, messages and their translations, limits, files and processes."""
