"""From a table as it was saved to the sample that was asked for."""
