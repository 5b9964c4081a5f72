"""Experiments that measure the product and write a report."""
