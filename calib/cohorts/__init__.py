"""From tests to curves, and from curves to the design and pipe tables."""
