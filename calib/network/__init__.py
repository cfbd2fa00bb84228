"""Measurements of many mains at once, through a model of the network."""
