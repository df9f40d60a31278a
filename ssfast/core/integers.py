"""Whole-number arithmetic that Python has no operator for."""


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
