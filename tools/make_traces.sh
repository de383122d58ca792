#!/usr/bin/env bash
# Writes the samples in traces/ again. Run it from the project's root, after `cargo build --release`.
set -euo pipefail
shrink=${SHRINK:-target/release/shrink}

"$shrink" generate --capacity 100Mbps --load 0.8 --duration 10s --download --rtt 10ms..100ms \
  --sizes lognormal:mean=40kB,sigma=1.5,max=2MB -o traces/web.pcap.zst

# The paper's sizes: Pareto of the second kind, in whole segments, with a mean of 12.
paper_sizes=lomax:mean=11520B,shape=1.2,step=960B
"$shrink" generate --rate 180 --duration 300s --group grp1,grp2,grp3 --sizes "$paper_sizes" \
  -o traces/short-flows.parquet
"$shrink" generate --rate 50 --duration 200s --group web --sizes "$paper_sizes" \
  -o traces/seven-routers-web.parquet
