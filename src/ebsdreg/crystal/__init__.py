"""The map, its phases, their symmetry and their colours."""
