"""From a file's text to its declarations and its list of commands."""
