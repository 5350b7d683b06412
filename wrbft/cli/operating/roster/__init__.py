"""The parts of `wrbft members`: the file that operators pass round, placing newcomers, and words.

They may import any package, and neither of the other two folders of commands.
"""
