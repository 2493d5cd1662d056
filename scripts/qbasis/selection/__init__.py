"""Choosing basis functions one iteration at a time: Sections III to V of the paper, and better selectors."""
