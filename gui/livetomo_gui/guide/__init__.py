"""The guided start for a new apparatus."""
