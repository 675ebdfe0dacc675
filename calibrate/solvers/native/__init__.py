"""Machine code from Python that reads like arithmetic: `code` writes LLVM IR, and `loading` compiles it.

It is LLVM as numba ships it (llvmlite), without numba's own front end. That takes seconds for each
model, and leaves a loop scalar as soon as it holds an `exp` or a `cos`.
"""
