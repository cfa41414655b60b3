"""Every kind of file as one tree of named arrays, which are read only as far as they are needed.

Nothing is unpickled, and no link leads out of the file.
"""
