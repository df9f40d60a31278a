"""The engines for one V and one noise, which are factored once into a `Plan`."""
