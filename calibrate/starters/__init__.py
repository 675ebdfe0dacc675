"""The configs that `init` writes. A text file here is the starter of the built-in model of its name."""
