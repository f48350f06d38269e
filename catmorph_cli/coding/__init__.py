"""Between how values are stored and what operators take: decoding, and encoding results."""
