"""What is nearest: in straight lines, and along paths around obstacles."""
