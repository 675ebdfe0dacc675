"""This package defines and validates the keys of a config. It reads no file and computes no statistic."""
