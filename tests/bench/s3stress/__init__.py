"""The stress runs that tests/bench/stress makes."""
