"""The two solvers: a compiled heap on the CPU, and rounds in torch on any device.

`blocks` runs the first on every core. `choices` and `chains` are parts of the second.
"""
