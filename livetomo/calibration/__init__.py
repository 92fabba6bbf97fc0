"""MaxLike over the parameters of the model and the signal."""
