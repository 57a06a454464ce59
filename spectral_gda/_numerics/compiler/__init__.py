"""Numba's compiler, without the work that these kernels do not need. That makes the first call over twice as quick.

`dispatcher.py` compiles a kernel, `pipeline.py` turns its bytecode into LLVM's instructions, and `library.py` turns
those into machine code. A program's own use of Numba is not changed.
"""
