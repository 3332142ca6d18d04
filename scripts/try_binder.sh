#!/usr/bin/env bash
# Do what Binder does, without its container, and run every lesson. `make test-binder` calls this.
set -euo pipefail
cd "$(dirname "$0")/.."
prefix=$PWD/.venv-binder
unset PYTHONPATH
export PYTHONNOUSERSITE=1

if ! command -v micromamba >/dev/null; then
  echo "This needs micromamba on the path. It is a single file: see its manual, or conda-forge." >&2
  exit 1
fi
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT

echo "==> Solving environment.yml"
micromamba create --yes --quiet --dry-run --prefix "$copy/solved" --file environment.yml

if ! cmp -s binder/environment.yml "$prefix/built-from.yml"; then
  echo "==> Building binder/environment.yml in .venv-binder"
  rm -rf "$prefix"
  micromamba create --yes --prefix "$prefix" --file binder/environment.yml
  cp binder/environment.yml "$prefix/built-from.yml"
fi

# postBuild deletes the assignments' solutions, so it must never run in the checkout.
echo "==> Running postBuild in a copy"
git ls-files -z --cached --others --exclude-standard | while IFS= read -r -d '' file; do
  [ ! -e "$file" ] || printf '%s\0' "$file"
done | tar --null -T - -cf - | tar -xf - -C "$copy"
cd "$copy"
in_binder() { micromamba run --prefix "$prefix" "$@"; }
in_binder binder/postBuild
if grep -rl "BEGIN SOLUTION" notebooks; then
  echo "postBuild has left these solutions where students can read them." >&2
  exit 1
fi

echo "==> Running every lesson through binder/start"
in_binder binder/start jupyter lab --version
in_binder binder/start python scripts/run_lessons.py notebooks
