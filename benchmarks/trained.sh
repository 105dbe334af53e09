#!/bin/sh
# Trains models into the current folder, and prints their tables of docs/results/. Hours on a CPU.
# Usage: sh benchmarks/trained.sh DATA shipped|general|general-data|fine-tuned|card|engines|encoders|land-cover
set -eu
here=$(dirname "$0") data=$1 fields=$1/fields objects=$1/objects

train() { OMP_NUM_THREADS=1 regiongraph train "$@"; }
on_dubai() { train "$@" "$data/dubai" --ignore '#9B9B9B' --ignore '#000000'; }
on_both() { on_dubai "$@" "$fields" --shares 9,1; } # the fields come first
on_three() { train "$@" "$fields" "$objects/banepa" "$objects/nuclei" --shares 11,7,2 --background; }
on_two() { train general "$@" --background --steps 800; }

case $2 in
shipped)
    on_both mdednet --minutes 48 -o network.safetensors
    on_both edge-scorer --start network.safetensors --minutes 8 -o learned.safetensors
    ;;
general)
    on_three general --steps 8000 -o first.safetensors
    on_three general --start first.safetensors --generated 0.5 --seed 1 --steps 13000 \
        -o general.safetensors
    ;;
general-data)
    on_three general --steps 800 -o all.safetensors
    on_three general --steps 800 --generated 0.001 -o not-generated.safetensors
    on_two "$objects/banepa" "$objects/nuclei" --shares 7,2 -o not-fields.safetensors
    on_two "$fields" "$objects/nuclei" --shares 11,2 -o not-banepa.safetensors
    on_two "$fields" "$objects/banepa" --shares 11,7 -o not-nuclei.safetensors
    python "$here/objects.py" "$data" \
        $(printf '%s.safetensors ' all not-generated not-fields not-banepa not-nuclei)
    ;;
fine-tuned)
    for set in banepa nuclei; do
        regiongraph train general "$objects/$set" --start general --background --minutes 5 \
            -o $set.safetensors
    done
    python "$here/general.py" "$data" selection --models .
    ;;
card)
    on_both edge-scorer --minutes 4 -o scorer.safetensors
    train mdednet "$data/bsds500" --minutes 15 -o edges.safetensors
    train edge-scorer "$data/bsds500" --start edges.safetensors --minutes 4 -o photos.safetensors
    python "$here/learned.py" "$data" --scorer scorer.safetensors --photos photos.safetensors
    ;;
engines)
    train gat "$fields" --start learned --minutes 20 -o gat-network.safetensors
    train gat "$fields" --minutes 20 -o gat.safetensors
    train band-weights "$fields" --minutes 3 -o band-weights.safetensors
    train deepmerge "$fields" --minutes 20 -o deepmerge.safetensors
    train deepmerge "$fields" --encoder resnet18.a1_in1k --minutes 10 -o resnet.safetensors
    python "$here/engines.py" "$data" --pairs pairs
    train deepmerge "$fields/train/images" --pairs pairs --minutes 6 -o pairs.safetensors
    python "$here/engines.py" "$data" learned \
        $(printf '%s.safetensors ' gat-network gat band-weights deepmerge pairs resnet) \
        --deepmerge deepmerge.safetensors
    ;;
encoders)
    train deepmerge "$data/objects/banepa" --steps 1500 -o s2former.safetensors
    for name in sam2 dinov2; do
        train deepmerge "$data/objects/banepa" --encoder $name --steps 1000 -o $name.safetensors
    done
    python "$here/encoders.py" "$data" $(printf '%s.safetensors ' s2former sam2 dinov2) --photos 20
    ;;
land-cover)
    for name in segat unet sanet fcn; do on_dubai $name --steps 400 -o $name.safetensors; done
    on_dubai segat --steps 400 --seed 1 -o seed-1.safetensors
    on_dubai segat --steps 400 --blocks 0,0 -o superpixels.safetensors
    on_dubai segat --steps 400 --blocks 1,0 -o local.safetensors
    regiongraph train node-gat "$data/dubai" --ignore '#9B9B9B' --ignore '#000000' --minutes 2 \
        -o node-gat.safetensors
    python "$here/land_cover.py" "$data" \
        $(printf '%s.safetensors ' segat seed-1 local superpixels unet sanet fcn node-gat)
    ;;
*)
    echo "name one of the parts in the usage line of this script" >&2
    exit 2
    ;;
esac
