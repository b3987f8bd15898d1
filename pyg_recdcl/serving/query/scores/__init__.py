"""Whom or what a list is for, and the scores of all items for it."""
