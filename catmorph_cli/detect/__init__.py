"""Deciding what an image is: probabilities, labels or grey values, and along which axes."""
