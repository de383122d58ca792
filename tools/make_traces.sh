#!/usr/bin/env bash
# Writes the samples in traces/ again. Run it from the project's root, after `cargo build --release`.
# The NetFlow needs numpy and pyarrow.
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

# What a router that samples 1 packet in 500 would export of such downloads, in a collector's files.
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
"$shrink" generate --capacity 100Mbps --load 0.5 --duration 155s --download \
  --sizes lognormal:mean=40kB,sigma=1.5,max=2MB -o "$scratch/flows.parquet"
"$shrink" replay "$scratch/flows.parquet" --capacity 100Mbps --rtt 40ms -o "$scratch/run"
python3 tools/make_export.py "$scratch/run" traces/netflow --rate 500 --rtt 0.04 --rotate 60
zstd -19 --quiet --force --rm traces/netflow/*.ipfix
