"""The plots. Each draws a `Scene`, and knows nothing of where that came from."""
