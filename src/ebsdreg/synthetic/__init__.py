"""Generated maps with a known answer, for samples, tests and benchmarks."""

from ebsdreg.synthetic.pairs import PAIRS, Pair, load_steps

__all__ = ["PAIRS", "Pair", "load_steps"]
