"""What the package raises and warns with."""


class InputError(ValueError):
    """A file, map or option cannot be used. The message says which, why, and what to do."""


class UnreliableWarning(UserWarning):
    """A registration ran to its end, but the maps were not really matched."""


class Cancelled(Exception):
    """A run was stopped through its monitor."""
