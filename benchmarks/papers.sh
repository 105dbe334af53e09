#!/bin/sh
# The benchmarks of the papers on SEGAT and SaNet. They need a GPU, and have not been run.
# Start it in the folder that holds the archives; docs/land-cover.md has the caveats.
set -eu

paper="--encoder resnet101 --crop 512 --device cuda"
regiongraph train segat vaihingen $paper --batch 2 --rate 3e-4 --steps 30000 -o segat-vaihingen.safetensors
regiongraph train segat potsdam --bands 1,2,3 $paper --batch 2 --rate 3e-4 --steps 330000 -o segat-potsdam.safetensors
regiongraph train segat uavid $paper --batch 2 --rate 3e-4 --steps 650000 -o segat-uavid.safetensors
regiongraph evaluate segat-vaihingen.safetensors vaihingen --eroded --flips --device cuda
regiongraph evaluate segat-potsdam.safetensors potsdam --bands 1,2,3 --eroded --flips --device cuda
regiongraph evaluate segat-uavid.safetensors uavid --flips --device cuda

# With fcn in the place of sanet for the baseline.
regiongraph train sanet vaihingen $paper --batch 4 --rate 1e-4 --steps 2500 -o sanet-vaihingen.safetensors
regiongraph train sanet potsdam --bands 4,1,2 $paper --batch 4 --rate 1e-4 --steps 2500 -o sanet-potsdam.safetensors
regiongraph train sanet landcover.ai $paper --batch 4 --rate 1e-4 --steps 5000 -o sanet-landcover.safetensors
regiongraph evaluate sanet-vaihingen.safetensors vaihingen --scales 1,0.75,0.5,0.25 --device cuda
regiongraph evaluate sanet-potsdam.safetensors potsdam --bands 4,1,2 --scales 1,0.75,0.5,0.25 --device cuda
regiongraph evaluate sanet-landcover.safetensors landcover.ai --split test --device cuda
