"""Turning kernels into machine code, once for each installation.

`compiler` has the decorators. Numba's private names are used only in `tuned` and `simd_llvm`, and
the kernels work without both. `kernel_cache` says where compiled code is kept, and `precompile`
fills that cache before any time limit starts to count.
"""
