"""The functions and classes that `calibrate` exports. They join the workflows to their reports."""
