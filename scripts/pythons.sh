#!/bin/sh
# Lists the interpreters here that can set the project up, each after its version, with the usual one first.
# If PYTHON is set, only that one is tried.
suits='import ensurepip, sys; assert sys.version_info >= (3, 11); print("%d.%d" % sys.version_info[:2], sys.executable)'

if [ -n "${PYTHON:-}" ]; then
    "$PYTHON" -c "$suits" 2>/dev/null
    exit 0
fi
set -- python3 python
IFS=:
for folder in $PATH; do
    set -- "$@" "$folder"/python3.1[1-9] "$folder"/python3.[2-9][0-9]
done
for python in "$@" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[1-9]*/bin/python3; do
    "$python" -c "$suits" 2>/dev/null
done
exit 0
