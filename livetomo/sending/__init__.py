"""The apparatus's end of the stream. It loads nothing but numpy and pyzmq."""
