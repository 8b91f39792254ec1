"""All compiled code, and every raw pointer. It knows arrays, not robots.

Each function that Python calls checks the shapes that it is given.
"""
