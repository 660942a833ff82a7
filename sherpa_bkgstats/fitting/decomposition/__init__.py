"""A model as amplitudes, components and a grid for each shape."""
