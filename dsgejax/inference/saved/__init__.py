"""The files of a saved run: its record, its checkpoint and its draws."""
