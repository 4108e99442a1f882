"""Filters for solutions of any kind, which use the law of motion alone.

The *sources* of a period are its shocks, and then its measurement errors, all as standard normals.
"""
