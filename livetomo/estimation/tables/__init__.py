"""Large systems, whose records are counted in a table. docs/method.md explains the method."""
