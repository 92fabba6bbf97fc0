"""The result of tomography, and the forms in which it is shown. It needs only numpy."""
