"""Load steps and serial sections: each map is registered to the one before it."""

from ebsdreg.series.running import register_series
from ebsdreg.series.series import Series, load_series

__all__ = ["Series", "load_series", "register_series"]
