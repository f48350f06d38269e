"""The cores, memory and threads that a process may use, on any system."""
