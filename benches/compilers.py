"""compilers.py shaders|projection BINARY TOOLS: gives jobs' kernels to real GPU compilers. See scripts/portable."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

MODE = sys.argv[1]
BINARY, TOOLS = (Path(argument).resolve() for argument in sys.argv[2:])
MESA = TOOLS / "mesa/usr"
os.environ |= {"MESA": str(MESA), "WINEDLLOVERRIDES": "d3dcompiler_47=n;mscoree=;mshtml="}
sys.path += [str(TOOLS), str(Path(__file__).parent / "peers")]

import table
from compare import holography

#: Invocations, workgroup bytes, storage buffers and binding bytes.
AMD = "1024,65536,64,1073741824"
DIRECTX = "1024,32768,64,1073741824"

#: What `simulate` is given, and the settings: each model's default job, and those that add kernels to it.
JOBS: dict[str, tuple[str, list[str]]] = {
    "holography": ("holography", []),
    "holography, motion": ("holography", ["sample.motion=estimate"]),
    "holography, upsampled": ("holography --upsample 2", []),
    "inline": ("inline", []),
    "farfield": ("farfield", []),
    "tomography": ("tomography", []),
    "tomography, a root": ("tomography", ["solver.root=2"]),
    "tomography, rotations": ("tomography --geometry rotations", []),
    "offaxis": ("offaxis", []),
}


def output_of(*command: str | Path, **variables: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables, check=False)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def on_the_gpu(command: list[str | Path], settings: list[str], kernels: Path, limits: str, **variables: str) -> str:
    """Runs the command on Mesa with these limits, and leaves each kernel's SPIR-V and WGSL in `kernels`."""
    kernels.mkdir()
    layer = {"VK_LAYER_PATH": str(TOOLS), "VK_INSTANCE_LAYERS": "VK_LAYER_capture", "WGPU_DEBUG": "1"}
    driver = {
        "LD_LIBRARY_PATH": str(MESA / "lib/x86_64-linux-gnu"),
        "VK_DRIVER_FILES": str(MESA / "share/vulkan/icd.d/lvp_icd.json"),
    }
    flags = [word for setting in [*settings, "solver.iterations=2"] for word in ("--set", setting)]
    variables |= layer | driver | {"CAPTURE_DIR": str(kernels), "CAPTURE_LIMITS": limits}
    printed = output_of(BINARY, *command, "--device", "gpu", *flags, **variables)
    for path in kernels.glob("*.spv"):
        path.with_suffix(".wgsl").write_text(table.source(path)[1])
    return printed


def microsoft(kernels: Path, compiler: str) -> float:
    """The processor seconds that FXC or DXC takes for all kernels."""
    seconds = 0.0
    for path in kernels.glob("*.wgsl"):
        hlsl = path.with_suffix(".hlsl")
        output_of(TOOLS / "translate", path, hlsl, "hlsl5" if compiler == "fxc" else "hlsl6")
        printed = output_of("wine", TOOLS / "hlsl.exe", hlsl, *(["dxc"] if compiler == "dxc" else []))
        seconds += float(printed.split()[1])
    return seconds


def shaders(folder: Path) -> None:
    print("| job | kernels | FXC s | DXC s |\n| --- | --- | --- | --- |")
    for index, (name, (scene, settings)) in enumerate(JOBS.items()):
        job = folder / str(index)
        kernels = job / "kernels"
        output_of(BINARY, "simulate", *scene.split(), "-o", job)
        on_the_gpu(["run", job / "job.toml", "-o", job / "out"], settings, kernels, DIRECTX)
        sources = list(kernels.glob("*.wgsl"))
        tint = output_of("node", TOOLS / "tint.mjs", *sources)
        if not sources or "bad: 0" not in tint:
            sys.exit(f"{name}: Tint says {tint}")
        fxc, dxc = microsoft(kernels, "fxc"), microsoft(kernels, "dxc")
        print(f"| {name} | {len(sources)} | {fxc:.1f} | {dxc:.1f} |", flush=True)


def loop_trips(wgsl: str) -> int:
    """How often the loops that are not written out go round: TV's over rows, a large prime's, and a map's."""
    if counts := re.findall(r"const (?:BEFORE|ROWS|LEVELS) = (\d+)u", wgsl):
        return sum(map(int, counts))
    if uppers := re.findall(r"m = min\(params.end, 1u\); m < (\d+)u", wgsl):
        return max(map(int, uppers)) - 1
    return 8 if "var turn = 0u; turn <" in wgsl else 1


def projection(folder: Path) -> None:
    table.loop_trips = loop_trips
    for planes in ["friendly", "published"]:
        for subiterations in (1, 10):
            case, job = holography(512, planes, subiterations), folder / f"{planes}-{subiterations}"
            output_of(BINARY, "simulate", *case.simulate, "-o", job)
            # Few dispatches are really run.
            run: list[str | Path] = ["run", job / "job.toml", "--force", "-o", job / "out"]
            on_the_gpu(run, case.settings, job / "amd", AMD, CAPTURE_DISPATCHES="5", PHASECUBE_SELF_TEST="off")
            plan = json.loads(on_the_gpu(["plan", job / "job.toml", "--json"], case.settings, job / "plan", AMD))
            print(f"\n# {case.name}: {plan['dispatches']} dispatches move {plan['bytes_moved'] / 1e6:.0f} MB\n")
            table.main(job / "amd", "navi23")
            if any(table.compiled(path, "navi23")[0]["Spilled VGPRs"] for path in (job / "amd").glob("*.spv")):
                sys.exit("a kernel spills")
            if subiterations == 10:
                table.main(job / "amd", "intel:9a49")
                on_the_gpu(
                    run, case.settings, job / "directx", DIRECTX, CAPTURE_DISPATCHES="5", PHASECUBE_SELF_TEST="off"
                )
                print(f"FXC takes {microsoft(job / 'directx', 'fxc'):.1f} s", flush=True)


with tempfile.TemporaryDirectory() as scratch:
    {"shaders": shaders, "projection": projection}[MODE](Path(scratch))
