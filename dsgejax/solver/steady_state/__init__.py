"""Finding the steady state: once at the defaults, and from there by continuation."""
