"""Commands for those who run nodes.

They may import any package, and neither of the other two folders of commands.
"""
