"""From readings to one result per test."""
