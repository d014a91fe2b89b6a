#!/bin/sh
# Refuses a machine that lisa-dist does not run on, before gigabytes are downloaded for it.
# Given a Python, it checks that and Java too.
refuse() {
  echo "$1" >&2
  exit 2
}

case "$(uname -sm)" in
  "Linux x86_64" | "Linux aarch64" | "Darwin arm64") ;;
  *) refuse "lisa-dist needs 64-bit Linux, Windows' WSL, or a Mac with Apple silicon, and this is $(uname -sm)." ;;
esac
[ $# -gt 0 ] || exit 0

case "$("$1" --version 2>&1)" in
  "Python 3.1"[1-4].*) ;;
  *) refuse "lisa-dist needs Python 3.11 to 3.14: install one, and name it as in make PYTHON=python3.11." ;;
esac

java=$("${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p')
[ "${java:-0}" -ge 17 ] && [ "$java" -le 25 ] ||
  refuse "Spark needs Java 17 to 25: install Java 17 or 21, and point JAVA_HOME at it."
