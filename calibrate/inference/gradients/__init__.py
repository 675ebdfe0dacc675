"""The gradient of a log posterior comes by one of four paths, which are layers and not rivals.

1. `adjoint` runs the Runge-Kutta steps of the ODE backwards, with the kernels of `solvers/adjoint.py`. It is
   taken whenever the whole problem is compiled, no jump moves at a time that has no formula, and some fixed
   step is accurate enough. The likelihood of each series then reaches the solution by path 2 or path 3.
2. `series_adjoint` differentiates a series' likelihood in compiled code. It is taken for a compiled
   observation model with independent, uncensored errors and no reporting delay, and for such a nowcast.
3. `series_slopes` takes central differences of the observation model alone, on the one solution that path 1
   has made. It is taken for every other series.
4. `stencil` takes central differences of the whole likelihood, at two solutions for each parameter. It is
   taken where path 1 is not: for a user's Python, such a jump, a stiff model, or any LogDensity that has no
   gradient of its own. The optimisers always use it, since they need the slopes of each observation.
"""
