"""These checks find reasons to distrust a result. `registry` lists them all, and `collect` applies them."""
