"""What a survey shows of its own instruments."""
