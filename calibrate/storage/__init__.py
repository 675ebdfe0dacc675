"""This package reads result folders and checkpoints, and replaces their files safely."""
