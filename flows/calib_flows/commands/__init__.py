"""One module per family of commands. Each imports its work only when it is called."""
