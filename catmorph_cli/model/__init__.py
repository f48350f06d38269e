"""An image: lazy pixels, a grid that places them, and a legend that says what they mean."""
