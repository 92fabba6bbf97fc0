"""What each kind of control software means by its results, in memory or in a file.

None of that software is imported, so this works in the light install.
"""
