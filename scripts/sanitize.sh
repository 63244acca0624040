#!/bin/sh
# Runs the tests that lean on the native addon with the addon built for AddressSanitizer, and then builds it plain again.
set -eu
trap 'npm run --silent install' EXIT
CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -g" LDFLAGS="-fsanitize=address,undefined" npm run --silent install

# Node.js itself is not instrumented, and frees little when it exits.
ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$(cc -print-file-name=libasan.so)" \
  node scripts/test.js test/interop/syscalls test/interop/kernel test/interop/soak "$@"
