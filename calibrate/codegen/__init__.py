"""This package makes machine code from Python that reads like arithmetic.

`builder` writes LLVM IR, and `compiler` compiles it through llvmlite. numba is not used: its front end takes
seconds for each model, and leaves a loop scalar as soon as it holds an `exp` or a `cos`.
"""
