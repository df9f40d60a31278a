"""Check that the kernels give the NumPy reference's bits and node counts."""

import numpy as np

import ssfast

rng = np.random.default_rng(0)
V = ssfast.make_carriers(12, 10, distortion_db=0)
B = rng.choice([-1, 1], (10, 500))
Y = V @ B + rng.normal(0, 0.35, (12, 500))
noise = 0.35**2

for method in "zf", "mmse", "sic", "sd":
    fast = ssfast.decode(Y, V, method=method, noise_cov=noise)
    plain = ssfast.reference.decode(Y, V, method=method, noise_cov=noise)
    assert (fast.bits == plain.bits).all()
    print(f"{method:4} gives the reference's bits; BER {ssfast.bit_error_rate(fast.bits, B):.3f}")

fast = ssfast.decode(Y, V, noise_cov=noise, count_nodes=True)
plain = ssfast.reference.decode(Y, V, noise_cov=noise, count_nodes=True)
assert (fast.nodes == plain.nodes).all()
print(f"Both searches visit the same nodes: {fast.nodes.mean():.1f} a block")

every_point = ssfast.reference.decode(Y, V, method="ml", noise_cov=noise)
assert (fast.bits == every_point.bits).all()
print("Trying all 1,024 points gives the same bits")
