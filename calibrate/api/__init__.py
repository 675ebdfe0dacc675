"""These are the functions and classes that `calibrate` exports. They join operations to their reports."""
