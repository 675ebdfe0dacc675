"""The gradient of a log posterior, by the adjoint method or by central differences."""
