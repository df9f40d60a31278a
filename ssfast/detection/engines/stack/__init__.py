"""The engines for carriers or noise that change with each block, which has its own factor."""
