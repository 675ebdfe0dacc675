"""What follows from a model's text: reproduction numbers, equilibria and the course of an epidemic."""
