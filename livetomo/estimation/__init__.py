"""From records to an `Estimate`: pools, hypotheses, the error budget and goals."""
