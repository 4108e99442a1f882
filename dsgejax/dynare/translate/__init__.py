"""From a file's commands to a `Model`."""
