"""The compiled kernels. Their sources are in cython/; the stubs here give their types."""
