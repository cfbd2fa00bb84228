"""EPANET's file format and its engine. Nothing here knows of a test or a report."""
