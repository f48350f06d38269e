"""One job: read, decode, steps, encode, write. A whole image is one block."""
