"""What a run is, and how it is kept: runs, `latest`, the manifest and the parse cache."""
