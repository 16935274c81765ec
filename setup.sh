#!/bin/sh
# Installs what the build needs and is missing: OpenBLAS, pkg-config and a C compiler.
# Prints nothing where all is there.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

has_openblas() {
    if [ "$(uname)" = Darwin ]; then
        # openblas-src asks Homebrew for both.
        has brew && [ -d "$(brew --prefix)/opt/openblas" ] && [ -d "$(brew --prefix)/opt/libomp" ]
    else
        # Not every distribution ships a pkg-config file, so ask the linker too.
        has pkg-config && has cc &&
            { pkg-config --exists openblas || [ -e "$(cc -print-file-name=libopenblas.so)" ]; }
    fi
}

if ! has_openblas; then
    if has apt-get; then
        as_root apt-get update -qq
        as_root env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends libopenblas-dev pkg-config build-essential
    elif has dnf; then
        as_root dnf install -y -q openblas-devel pkgconf-pkg-config gcc
    elif has brew; then
        brew install openblas libomp
    else
        echo "setup.sh: found none of apt-get, dnf and brew; see docs/installation.md" >&2
        exit 1
    fi
fi

if ! has cargo; then
    echo "setup.sh: cargo is not on PATH; install Rust with rustup" >&2
    exit 1
fi
