"""The radio workers' arithmetic. It stands for the air, and no AP or CPU runs any of it."""
