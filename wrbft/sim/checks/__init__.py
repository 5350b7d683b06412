"""What must hold after every step. The checkers share no logic with the core they judge.

They may import `core` and the simulator's application, disk, probe and timeline.
"""
