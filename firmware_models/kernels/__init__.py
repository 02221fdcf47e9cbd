"""What kernels are made with: the compiler, array types and vector lanes."""
