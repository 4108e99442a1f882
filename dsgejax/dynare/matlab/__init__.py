"""An interpreter for the MATLAB that model files lean on.

It reads files and writes none, starts no program, and has limits on steps and memory. What lies outside
its subset gives an `Unknown` value, which is refused only where a result needs it.
"""
