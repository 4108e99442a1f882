"""Following a file's commands in order, and keeping what they set."""
