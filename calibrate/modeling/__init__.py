"""Models as text: expressions, model files and the Model that they describe."""
