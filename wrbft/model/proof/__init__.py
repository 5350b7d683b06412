"""Proofs for every size: the specifications themselves, translated for z3, and the code's rules.

It may import `model`'s catalogue and processes, `core` and what lies below them. Only this package
imports z3, so nothing imports it before z3 is known to be installed.
"""
