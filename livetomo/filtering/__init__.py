"""The adjoint quantum filter: from records to effects."""
