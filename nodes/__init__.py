"""What would run in hardware: the AP, the CPU, their mathematics and their links.

Nothing here is public; `emulator` exports what users need.
"""
