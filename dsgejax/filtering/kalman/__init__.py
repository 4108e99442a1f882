"""The Kalman filter. `plain.py` is the reference, and the other forms give its likelihood sooner."""
