"""What each of Dynare's commands does."""
