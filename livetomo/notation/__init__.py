"""How values are written in a config: quantities, expressions, operators and field types."""
