name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          - { os: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { os: windows-2025, target: x86_64-pc-windows-msvc }
          - { os: macos-15, target: aarch64-apple-darwin }
          - { os: macos-15, target: x86_64-apple-darwin }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v7
      - run: rustup default 1.95 && rustup target add "$TARGET"

      # Linked against the runner's own glibc, the program would not start on older systems.
      - name: Build the command for glibc 2.28
        if: runner.os == 'Linux'
        run: |
          pipx install cargo-zigbuild
          export PATH="$(pipx environment --value PIPX_LOCAL_VENVS)/cargo-zigbuild/bin:$PATH"
          cargo zigbuild --release --locked --target "$TARGET.2.28"
          install -D "target/$TARGET/release/phasecube" installed/bin/phasecube

      - name: Build the command
        if: runner.os != 'Linux'
        run: |
          # Windows users may lack Microsoft's C runtime.
          export CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUSTFLAGS="-C target-feature=+crt-static"
          cargo install --locked --path . --target "$TARGET" --root installed

      - name: Gather its files
        run: |
          mkdir phasecube dist
          cp -R installed/bin/* README.md CHANGELOG.md LICENSE-* docs phasecube

      - name: Put DXC beside it
        if: runner.os == 'Windows'
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          gh release download v1.8.2502 --repo microsoft/DirectXShaderCompiler --pattern 'dxc_2*.zip' --output dxc.zip
          7z x dxc.zip -odxc
          mkdir phasecube/dxc-licenses
          cp dxc/bin/x64/dxcompiler.dll phasecube
          cp dxc/LICENSE* phasecube/dxc-licenses

      - name: Try it, and pack it
        run: |
          phasecube/phasecube demo --device cpu
          if [ "$RUNNER_OS" = Windows ]; then
            7z a "dist/phasecube-$TARGET.zip" phasecube
          else
            tar czf "dist/phasecube-$TARGET.tar.gz" phasecube
          fi

      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          rust-toolchain: "1.95"
          manylinux: "2_28"
          args: --release --locked --out dist

      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: dist

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" ./* --repo "$GITHUB_REPOSITORY" --draft --generate-notes
