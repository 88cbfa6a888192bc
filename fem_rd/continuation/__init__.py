"""Steady states by Newton's method, their stability, and their branches through a parameter."""
