// The start of every kernel.
//
// These files are WGSL with two additions, which src/engine/gpu/shader.rs resolves when a pipeline is made: a name
// after a dollar sign stands for a size or an expression, and a loop marked `unroll` is written out, so that the
// arrays that it indexes can live in registers.

struct Params {
    // The lines that this dispatch covers: rows, or columns in a column pass.
    first: u32,
    end: u32,
    // Where `tables` lists this dispatch's items.
    list: u32,
    // Where its partial sums go.
    partial: u32,
    // Frame numbers, table offsets, page starts and tile shapes, so that dispatches which differ only in those share a
    // pipeline.
    words: array<vec4u, 31>,
}

@group(0) @binding(0) var<uniform> params: Params;
// The numbers that the host sends with each run.
@group(0) @binding(1) var<uniform> inputs: array<vec4f, $INPUTS>;

fn word(index: u32) -> u32 {
    return params.words[index / 4u][index % 4u];
}

fn host_input(index: u32) -> f32 {
    return inputs[index / 4u][index % 4u];
}

fn times(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// (cos, sin) within 2e-7, and the angle's own rounding. WGSL promises its own only to 2⁻¹¹, and only on [−π, π].
fn phasor(angle: f32) -> vec2f {
    let turns = round(angle * 0.318309886);
    // π in three parts. Some compilers add them up first, which errs by no more than the angle's last bit.
    let x = fma(turns, -1.509958e-7, fma(turns, -9.675026e-4, fma(turns, -3.140625, angle)));
    let square = x * x;
    // Taylor series on [−π/2, π/2].
    var series = vec2f(1.0 / 479001600.0, 0.0);
    series = series * square - 1.0 / vec2f(3628800.0, 39916800.0);
    series = series * square + 1.0 / vec2f(40320.0, 362880.0);
    series = series * square - 1.0 / vec2f(720.0, 5040.0);
    series = series * square + 1.0 / vec2f(24.0, 120.0);
    series = series * square - 1.0 / vec2f(2.0, 6.0);
    series = series * square + 1.0;
    return series * vec2f(1.0, x) * (1.0 - 4.0 * fract(0.5 * turns));
}
