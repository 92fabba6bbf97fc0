"""A readout that tells levels apart, learnt from calibration shots: the kind `learned`."""
