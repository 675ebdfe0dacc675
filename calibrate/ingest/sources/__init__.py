"""Data that are downloaded."""
