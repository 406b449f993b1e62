"""Turns the tables of a model file into the parts of a model, and checks them."""
