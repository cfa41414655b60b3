"""The records of a result, and all that is made of them: text, files, charts, the stored and the
live page.
"""
