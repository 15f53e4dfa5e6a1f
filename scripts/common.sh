# Shared by the scripts and .ci/run. Source it from the repository's root.

# Installs distribution packages: the names for apt, then those for dnf, then those for pacman.
install_packages() {
  local sudo=""
  [ "$(id -u)" = 0 ] || sudo=sudo
  if command -v apt-get > /dev/null; then
    $sudo apt-get update -qq && $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $1
  elif command -v dnf > /dev/null; then
    $sudo dnf install -y $2
  elif command -v pacman > /dev/null; then
    $sudo pacman -S --needed --noconfirm $3
  else
    echo "Please install the equivalent of: $1" >&2
    return 1
  fi
}

# Makes and enters a Python environment under target/, with these packages in it.
python_environment() {
  local environment="$PWD/target/venv"
  if [ ! -x "$environment/bin/pip" ]; then
    python3 -m venv "$environment" 2> /dev/null ||
      { install_packages "python3 python3-venv" python3 python && python3 -m venv --clear "$environment"; }
  fi
  . "$environment/bin/activate"
  pip install --quiet --disable-pip-version-check "$@"
}

# cargo_for_the_browser COMMAND ARGUMENT...: on the library alone, as WebAssembly with SIMD128.
cargo_for_the_browser() (
  target=wasm32-unknown-unknown
  if [ ! -d "$(rustc --print target-libdir --target $target)" ] && ! rustup target add $target; then
    # Without rustup's server. conda-forge has this target for 1.96, and not for 1.95.
    toolchain=$PWD/target/web-toolchain
    [ -x "$toolchain/bin/cargo" ] ||
      micromamba create -q -y -p "$toolchain" -c conda-forge rust=1.96.0 rust-std-$target=1.96.0
    PATH=$toolchain/bin:$PATH
  fi
  # The stack has the size that a main thread's has on Linux.
  RUSTFLAGS="-C target-feature=+simd128 -C link-arg=-zstack-size=8388608" \
    cargo "$1" --locked --lib --no-default-features --target $target "${@:2}"
)
