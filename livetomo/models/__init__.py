"""The interface of a measurement, the tables that all kinds share, and one module for each kind."""
