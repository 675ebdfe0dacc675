"""The sizes past which an input is refused. docs/limits.md states each, and a test holds it to these."""

# Times at which a model's rates switch, in one solution.
MOST_SWITCHES = 100_000
