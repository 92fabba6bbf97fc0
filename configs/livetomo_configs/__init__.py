"""The presets: commented configs that are installed with livetomo."""
