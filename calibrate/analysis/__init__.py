"""This package derives a model's reproduction numbers, its equilibria and the course of its epidemic."""
