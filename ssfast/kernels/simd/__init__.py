"""What kernels are written in: vector lanes, raw memory, thread control and the compiler."""
