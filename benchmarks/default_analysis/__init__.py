"""How right `init` then `run` is, on simulated and on real seasons. See docs/methods/default-analysis.md."""
