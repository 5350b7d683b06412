"""Commands for the authority, vehicles and the cloud.

They may import any package, and neither of the other two folders of commands.
"""
