"""The expression compiler: graphs, tapes and their interpreters."""
