"""The functions of MATLAB that need no variables and no files."""
