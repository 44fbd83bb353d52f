"""Measurements that follow from a solution: strain, the warped map, the inverse, and grains."""
