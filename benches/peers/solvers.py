"""phasecube's iterations as a lab would write them in JAX or PyTorch: single precision, batched, compiled where possible.

    solvers.py jax|torch JOB.toml OUT.npy [cpu|gpu]

It takes the resolved jobs that compare.py makes, and prints the seconds of an iteration: the mean of the fastest
quarter, after a first one that absorbs compilation.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomllib

Array = Any
Job = dict[str, Any]


class Library:
    """What differs between the two."""

    def __init__(self, name: str, device: str) -> None:
        self.is_jax = name == "jax"
        self.module: Any = __import__(name)
        self.xp: Any = self.module.numpy if self.is_jax else self.module
        if self.is_jax:
            self.module.config.update("jax_default_device", self.module.devices(device)[0])
        elif device == "gpu":
            self.module.set_default_device(self.module.accelerator.current_accelerator(True) or sys.exit("no GPU"))
        self.runs_ahead = device == "gpu"

    def array(self, values: Array) -> Array:
        return self.xp.asarray(np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32))

    def pad(self, x: Array, m: int) -> Array:
        if self.is_jax:
            return self.xp.pad(x, [(0, 0)] * (x.ndim - 2) + [(m, m)] * 2)
        return self.module.nn.functional.pad(x, (m,) * 4)

    def compiled(self, function: Callable[..., Any]) -> Any:
        return self.module.jit(function) if self.is_jax else function

    def wait(self, x: Array) -> Array:
        if self.is_jax:
            return self.module.block_until_ready(x)
        if self.runs_ahead:
            self.module.accelerator.synchronize()
        return x

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x if self.is_jax else x.cpu())

    def scan(self, step: Callable[..., Any], carry: Array, xs: tuple[Array, ...], reverse: bool = False) -> Any:
        if self.is_jax:
            return self.module.lax.scan(step, carry, xs, reverse=reverse)
        outputs = [None] * len(xs[0])
        for index in sorted(range(len(outputs)), reverse=reverse):
            carry, outputs[index] = step(carry, tuple(x[index] for x in xs))
        return carry, self.xp.stack(outputs)

    def convolve(self, x: Array, table: Array) -> Array:
        return self.xp.fft.ifft2(self.xp.fft.fft2(x) * table)

    def inverse_size(self, x: Array) -> Array:
        return 1 / self.xp.sqrt(x.real**2 + x.imag**2 + 1e-30)


def metres(text: str) -> float:
    number, unit = text.split()
    return float(number) * {"nm": 1e-9, "um": 1e-6, "mm": 1e-3}[unit]


def crop(x: Array, m: int) -> Array:
    return x[..., m : x.shape[-2] - m, m : x.shape[-1] - m]


def transfer(optics: Job, side: int, distance: float, sine_x: float = 0.0) -> Array:
    wavelength = metres(optics["wavelength"]) / optics["medium_index"]
    sines = np.fft.fftfreq(side, metres(optics["pixel"]) / optics["magnification"]) * wavelength
    cosine = np.sqrt(np.maximum(1 - sines[:, None] ** 2 - (sines + sine_x) ** 2, 0))
    return (cosine > 0) * np.exp(2j * np.pi * distance / wavelength * (cosine - cosine[0, 0]))


def momenta() -> Iterator[float]:
    q = 1.0
    while True:
        previous, q = q, (1 + (1 + 4 * q * q) ** 0.5) / 2
        yield (previous - 1) / q


def tv_step(lib: Library, solver: Job, clip: Callable[..., Array], project: Callable[[Array], Array]) -> Any:
    """A cold anisotropic TV step over three axes, and the extrapolation after it."""
    gamma = solver["step"]

    def part(x: Array, axis: int, which: slice) -> Array:
        return x[(slice(None),) * axis + (which,)]

    def diff(x: Array, axis: int) -> Array:
        return part(x, axis, slice(1, None)) - part(x, axis, slice(None, -1))

    def primal(v: Array, duals: list[Array]) -> Array:
        for axis, w in enumerate(duals):
            edges = part(w, axis, slice(0, 1)), diff(w, axis), -part(w, axis, slice(-1, None))
            v = v + gamma * lib.xp.concatenate(edges, axis)
        return project(v)

    def first(v: Array, radius: float) -> Any:
        w = [clip(diff(project(v), axis) / (12 * gamma), radius) for axis in range(3)]
        return w, [1.25 * dual for dual in w]

    def later(v: Array, w: list[Array], z: list[Array], radius: float, beta: float) -> Any:
        x = primal(v, z)
        new = [clip(dual + diff(x, axis) / (12 * gamma), radius) for axis, dual in enumerate(z)]
        return new, [now + beta * (now - old) for now, old in zip(new, w, strict=True)]

    def last(v: Array, w: list[Array], x: Array, beta: float) -> Any:
        new = primal(v, w)
        return new, new + beta * (new - x)

    kernels = [lib.compiled(kernel) for kernel in (first, later, last)]

    def step(v: Array, x: Array, radius: float, beta: float) -> Any:
        w, z = kernels[0](v, radius)
        for j in range(2, solver["subiterations"] + 1):
            w, z = kernels[1](v, w, z, radius, j / (j + 3))
        return kernels[2](v, w, x, beta)

    return step


def holography(lib: Library, job: Job) -> Iterator[Array]:
    amplitudes, solver = np.sqrt(np.load(job["data"]["frames"])), job["solver"]
    side, layout, tables = amplitudes.shape[-1], [], []
    for step in reversed(job["optics"]["path"]):
        side += 2 * step.get("margin", 0)
        if "mask" in step:
            mask = np.load(step["mask"])
            table = crop(mask, (mask.shape[-1] - side) // 2)
        elif "shift" in step:
            x, y, f = *np.load(step["shift"]).T[..., None, None], np.fft.fftfreq(side)
            table = np.exp(-2j * np.pi * (f[:, None] * y + f * x))
        else:
            table = transfer(job["optics"], side, metres(step["propagate"]))
        layout.insert(0, ("mask" not in step, step.get("margin", 0)))
        tables.insert(0, (lib.array(table), lib.array(table.conj())))

    def descend(u: Array, amplitudes: Array, tables: list[Any]) -> Array:
        a = u
        for (fourier, margin), (table, _) in zip(layout, tables, strict=True):
            a = crop(lib.convolve(a, table) if fourier else a * table, margin)
        a = a * (1 - amplitudes * lib.inverse_size(a))
        for (fourier, margin), (_, table) in zip(layout[::-1], tables[::-1], strict=True):
            a = lib.convolve(lib.pad(a, margin), table) if fourier else a * table
        return u - solver["step"] / 2 * a

    prox = tv_step(lib, solver, lambda w, r: w * lib.xp.clip(r * lib.inverse_size(w), None, 1.0), lambda x: x)
    compiled, data, (start, end) = lib.compiled(descend), lib.array(amplitudes), job["prior"]["tv"]
    x = u = lib.array(np.ones((len(amplitudes), side, side), complex))
    for i in range(1, solver["iterations"] + 1):
        radius = end + (start - end) / (1 + float(np.exp(10 * (2 * i / solver["iterations"] - 0.5))))
        x, u = prox(compiled(u, data, tables), x, radius, i / (i + 3))
        yield x


def inline(lib: Library, job: Job) -> Iterator[Array]:
    (hologram,), (step,), prior, xp = np.load(job["data"]["frames"]), job["optics"]["path"], job["prior"], lib.xp
    margin, t = step["margin"], job["solver"]["step"]
    side = len(hologram) + 2 * margin
    # The object is real, so half the spectrum is enough.
    response = lib.array(-2 * transfer(job["optics"], side, metres(step["propagate"])).imag[:, : side // 2 + 1])

    def iterate(o: Array, u: Array, d: Array, response: Array, beta: float) -> Any:
        model = 1 + crop(xp.fft.irfft2(xp.fft.rfft2(u) * response), margin)
        c = (model * d).sum() / (model * model).sum()
        gradient = 2 * c * xp.fft.irfft2(xp.fft.rfft2(lib.pad(c * model - d, margin)) * response)
        down, across = xp.concatenate([u[1:], u[-1:]]) - u, xp.concatenate([u[:, 1:], u[:, -1:]], 1) - u
        stiffness = prior["edge"] / xp.sqrt(down**2 + across**2 + prior["edge_scale"] ** 2)
        for axis, flux in enumerate([stiffness * down, stiffness * across]):
            gradient = gradient + xp.roll(flux, 1, axis) - flux
        new = xp.clip(u - t * gradient - prior["sparsity"] * t, 0, None)
        return new, new + beta * (new - o)

    compiled, data = lib.compiled(iterate), lib.array(hologram)
    o = u = lib.array(np.zeros((side, side)))
    for _, beta in zip(range(job["solver"]["iterations"]), momenta(), strict=False):
        o, u = compiled(o, u, data, response, beta)
        yield o


def farfield(lib: Library, job: Job) -> Iterator[Array]:
    magnitudes, beta = np.fft.ifftshift(np.sqrt(np.load(job["data"]["frames"])[0])), job["solver"]["beta"]
    b, support = lib.array(magnitudes[:, : len(magnitudes) // 2 + 1]), lib.array(np.load(job["prior"]["support"])[0])

    def to_data(x: Array, b: Array) -> Array:
        f = lib.xp.fft.rfft2(x, norm="ortho")
        return lib.xp.fft.irfft2(b * f * lib.inverse_size(f), norm="ortho")

    def iterate(x: Array, b: Array, support: Array) -> Array:
        p = to_data(x, b)
        return support * lib.xp.clip((1 + beta) * p - x, *job["prior"]["bounds"]) + x - beta * p

    compiled, x = lib.compiled(iterate), lib.array(np.load(job["solver"]["init"]))
    for _ in range(job["solver"]["iterations"]):
        x = compiled(x, b, support)
        yield x
    yield support * lib.xp.clip(to_data(x, b), *job["prior"]["bounds"])


def tomography(lib: Library, job: Job) -> Iterator[Array]:
    measured, optics, solver, xp = np.load(job["data"]["frames"]), job["optics"], job["solver"], lib.xp
    dz, slices, side = metres(job["sample"]["slice"]), job["sample"]["slices"], measured.shape[-1]
    kappa, sines = 2 * np.pi * dz / metres(optics["wavelength"]), np.sin(np.radians(np.load(optics["tilts"])[:, 0]))
    tables = [lib.array(np.stack([transfer(optics, side, d, s) for s in sines])) for d in (dz, (1 - slices) / 2 * dz)]

    def descend(u: Array, measured: Array, step: Array, leave: Array) -> Array:
        def forward(field: Array, layer: tuple[Array]) -> Any:
            field = lib.convolve(field, step) * layer[0]
            return field, field

        def backward(r: Array, layer: tuple[Array, Array]) -> Any:
            return lib.convolve(r * layer[0].conj(), step.conj()), kappa * (layer[1].conj() * r).imag.mean(0)

        screens = xp.exp(1j * kappa * u)
        field, fields = lib.scan(forward, xp.ones_like(measured), (screens,))
        residual = lib.convolve(lib.convolve(field, leave) - measured, leave.conj())
        return u - solver["step"] * lib.scan(backward, residual, (screens, fields), reverse=True)[1]

    prox = tv_step(lib, solver, lambda w, r: xp.clip(w, -r, r), lambda x: xp.clip(x, *job["prior"]["bounds"]))
    compiled, data = lib.compiled(descend), lib.array(measured)
    x = u = lib.array(np.zeros((slices, side, side)))
    for _, beta in zip(range(solver["iterations"]), momenta(), strict=False):
        x, u = prox(compiled(u, data, *tables), x, job["prior"]["tv"], beta)
        yield x


def main(name: str, job_path: str, out: str, device: str = "cpu") -> None:
    lib, job = Library(name, device), tomllib.loads(Path(job_path).read_text())
    # Its paths are relative to itself.
    os.chdir(Path(job_path).parent)
    model = {solver.__name__: solver for solver in (holography, inline, farfield, tomography)}[job["model"]]
    clock, x = [], None
    for x in model(lib, job):
        lib.wait(x)
        clock.append(time.perf_counter())
    np.save(out, lib.to_numpy(x))
    seconds = np.sort(np.diff(clock))
    print(seconds[: max(1, len(seconds) // 4)].mean())


if __name__ == "__main__":
    main(*sys.argv[1:])
