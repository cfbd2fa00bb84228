"""In-service roughness of water mains, from field tests."""

__version__ = "0.1.0"
