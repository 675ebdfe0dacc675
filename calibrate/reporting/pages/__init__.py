"""One module for each command's HTML report."""
