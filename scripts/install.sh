#!/bin/sh
# Installs the project into .venv, which is made first if it is missing or cannot work. A failure leaves no new .venv.
set -eu
version_of() { PYTHON=$1 sh scripts/pythons.sh | cut -d ' ' -f 1; }

present=$(version_of .venv/bin/python)
if [ -n "$present" ] && [ -x .venv/bin/pip ] && [ "$present" = "$(version_of "${PYTHON:-.venv/bin/python}")" ]; then
    exec .venv/bin/python -m pip install --quiet --editable .
fi

python=$(sh scripts/pythons.sh | sed -n '1s/^[^ ]* //p')
if [ -z "$python" ]; then
    echo "pilotless needs Python 3.11 or later with its venv module (python3-venv on Debian), but found none" \
        "${PYTHON:+at }${PYTHON:-on this machine}; install one, or name it with make PYTHON=/path/to/python" >&2
    exit 1
fi
echo "Setting up .venv with $python" >&2
trap 'rm -rf .venv' EXIT
trap 'exit 1' INT TERM
"$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --editable .
trap - EXIT
