"""One module for each format. Each gives named arrays, with all that the file says of them."""

MAX_ARRAYS = 20_000
