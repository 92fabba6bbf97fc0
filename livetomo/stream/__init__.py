"""Records over ZeroMQ. This layer needs only numpy and pyzmq."""
