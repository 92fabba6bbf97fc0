"""The functions and classes that a script calls, put together from the layers below."""
