"""The dock widget "Register EBSD series", and the lazy stack that it shows."""
