"""This package assesses a fit or a posterior, and gives its warnings and its typed summary."""
