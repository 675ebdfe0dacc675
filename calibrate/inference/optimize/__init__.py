"""The optimisers find least-squares fits, and maxima of a likelihood or of a posterior density."""
