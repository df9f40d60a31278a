"""Measure error rates and search cost in white noise. Run it again, and it resumes."""

import ssfast

V = ssfast.make_carriers(8, 8)

errors = ssfast.study.error_rates(
    V,
    distortion_db=range(10, 31, 2),
    methods=["mmse", "sd"],
    min_ber=1e-3,
    out="study",
    resume=True,
)
for row in errors:
    print(
        "{method:4} Eb/N0 {ebn0_db:4.1f} dB: BER {ber:.1e} ({low:.1e} to {high:.1e})".format(**row)
    )

nodes = ssfast.study.node_counts(
    K=[8, 16, 24], searches=["paper", "default"], out="study", resume=True
)
for row in nodes:
    print("{search:7} K = {K:2}: {mean:.0f} nodes a block, and {max} at most".format(**row))

print("The tables and the plots are in study/")
