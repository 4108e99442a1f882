"""The Kalman filter, in the forms that suit different data and devices."""
