"""Commands for those who plan, simulate, model-check and try the protocol.

They may import any package, and neither of the other two folders of commands.
"""
