"""The process that reads what is stored, and estimates. It may die at any moment."""
