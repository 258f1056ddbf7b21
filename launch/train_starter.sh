#!/usr/bin/env bash
# Trains the shipped starter model from nothing, and exports it to OUT/model. Run it again to go on after a stop.
#
#   launch/train_starter.sh OUT
#
# DRY_RUN=1 prints the commands.
set -euo pipefail
# shellcheck source=launch/environment.sh
source "$(dirname "$0")/environment.sh"

[ "$#" = 1 ] || usage
out=$1

stage() {
  brdf train "--config=$1:starter" "--data=$out/data" "--workdir=$out/work" --config.picture_every=0 \
    --config.keep=last "${@:2}"
}

brdf build --procedural=20000 --seed=5 "--out=$out/data"
stage vqvae_sdf --config.steps=9000
stage vqvae_udf
stage bbox --config.steps=13000 --config.decay=cosine --config.weight_decay=0.02 --config.pose_samples=true
stage ldm --config.steps=10000 --config.decay=cosine --config.weight_decay=0.02 --config.symmetries=1
brdf export "--workdir=$out/work" "--out=$out/model"
