"""Machine code from Python that reads like arithmetic: `builder` writes LLVM IR, and `compiler` compiles it.

It uses LLVM directly, through llvmlite. numba's front end takes seconds for each model, and leaves a loop
scalar as soon as it holds an `exp` or a `cos`.
"""
