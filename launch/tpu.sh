#!/usr/bin/env bash
# Trains on a Cloud TPU VM or pod, through gcloud.
#
#   launch/tpu.sh create  NAME ZONE                              TYPE (v5litepod-8), RUNTIME (v2-alpha-tpuv5-lite)
#   launch/tpu.sh install NAME ZONE                              copies the last commit to every host, and sets it up
#   launch/tpu.sh check   NAME ZONE [FLAG...]                    runs `brdf-jax check` on all hosts together
#   launch/tpu.sh train   NAME ZONE SIZE DATA WORKDIR [FLAG...]  starts all stages, or goes on, and returns
#   launch/tpu.sh log     NAME ZONE                              shows the end of every host's output
#   launch/tpu.sh export  NAME ZONE WORKDIR OUT
#   launch/tpu.sh delete  NAME ZONE
#
# On a pod, DATA and WORKDIR must be gs:// paths. DRY_RUN=1 prints the commands.
set -euo pipefail
# shellcheck source=launch/environment.sh
source "$(dirname "$0")/environment.sh"

[ "$#" -ge 3 ] || usage
action=$1 name=$2 zone=$3
shift 3

tpu() {
  [ "${DRY_RUN:-0}" = 1 ] || command -v gcloud >/dev/null || fail "found no gcloud; install it, or set DRY_RUN=1."
  run gcloud compute tpus tpu-vm "$@" "--zone=$zone"
}

on_workers() {
  tpu ssh "$name" "--worker=$1" "--command=$2"
}

case "$action:$#" in
  create:0) tpu create "$name" "--accelerator-type=${TYPE:-v5litepod-8}" "--version=${RUNTIME:-v2-alpha-tpuv5-lite}" ;;
  install:0)
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    run git -C "$ROOT" archive --prefix=brdf-jax/ "--output=$scratch/brdf-jax.tar.gz" HEAD
    tpu scp "$scratch/brdf-jax.tar.gz" "$name:" --worker=all
    # The TPU images are Ubuntu 22.04. Its own Python is 3.10, and its python3.11 package is a release candidate.
    on_workers all "sudo add-apt-repository -y ppa:deadsnakes/ppa && sudo apt-get update -qq \
&& sudo DEBIAN_FRONTEND=noninteractive apt-get install -y -qq python3.11 python3.11-venv \
&& tar xzf brdf-jax.tar.gz && PYTHON=python3.11 EXTRAS=tpu brdf-jax/launch/setup.sh"
    ;;
  check:*) on_workers all "$(quoted brdf-jax/.venv/bin/brdf-jax check "$@" --distributed)" ;;
  train:[012]) usage ;;
  train:*)
    check_size "$1"
    on_workers all "nohup $(quoted brdf-jax/launch/train_all.sh "$@" --distributed) >>brdf-jax.log 2>&1 </dev/null &"
    ;;
  log:0) on_workers all "tail -n 20 brdf-jax.log" ;;
  export:2) on_workers 0 "$(quoted env JAX_PLATFORMS=cpu brdf-jax/.venv/bin/brdf-jax export "--workdir=$1" "--out=$2")" ;;
  delete:0) tpu delete "$name" ;;
  *) usage ;;
esac
