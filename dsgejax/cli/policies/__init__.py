"""The commands that ask what policy should be."""
