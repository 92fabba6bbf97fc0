"""The process that stores. It loads no model, so nothing that computes can stop it."""
