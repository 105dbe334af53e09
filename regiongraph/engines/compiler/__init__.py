"""From a criterion in torch to machine code.

`trace` runs the criterion once and, by the rules in `ops`, `linalg` and `lookups`, records the
cost of one edge as a formula of `scalar`s. `bounds` derives from it a formula for the cost's range
while features move a little, and `emit` compiles either with LLVM.
"""
