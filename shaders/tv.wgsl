// Several subiterations of the dual TV step on one tile:
//
//     w ← clip(z + D P(v − γ Dᵀz) / (4 n γ));   z ← w + momentum · (w − w_previous)
//
// An invocation owns one column of one frame, and marches down a tile's rows. Each subiteration, a level, follows one row
// behind the one before, so the dual passes from level to level in registers and only neighbours meet in workgroup
// memory. A level spoils one more ring, so tiles overlap by a halo; but not across frames, if a tile has them all.
//
// Places before the array's start wrap round, and so lie outside it. Outside, the dual stays 0.

const WIDTH = $WIDTH;
const HEIGHT = $HEIGHT;
const AXES = $AXES;
const AREA = $AREA;
// The halo before and after the elements that are kept.
const BEFORE = $BEFORE;
const LEVELS = $LEVELS;
// A cold start reads no dual. The last dispatch writes the result.
const COLD = $COLD;
const LAST = $LAST;
// How many axes are clipped together.
const TOGETHER = $TOGETHER;
// Whether the dual that is read, and that which is written, is packed as a share of how far it can reach.
const PACKED_BEFORE = $PACKED_BEFORE;
const PACKED_AFTER = $PACKED_AFTER;

// What depends on the count of frames is no constant, so that all counts share the kernel. Pairs are columns and frames.
struct Tiling {
    depth: u32,
    tile: vec2u,
    kept: vec2u,
    across: u32,
    rows: u32,
    support_last: u32,
}

fn tiling() -> Tiling {
    return Tiling(word(0u), vec2u(word(1u), word(2u)), vec2u(word(3u), word(4u)), word(5u), word(6u), word(7u));
}

// Along x, y and the frames.
struct State {
    v: $ELEMENT,
    w: array<$ELEMENT, 3>,
    z: array<$ELEMENT, 3>,
}

// Each invocation finds at its own index the dual of the column before it.
var<workgroup> duals_across: array<$ELEMENT, AREA + 1u>;
var<workgroup> duals_through: array<$ELEMENT, AREA>;
var<workgroup> primals: array<$ELEMENT, AREA>;

var<private> local: u32;
var<private> x: u32;
var<private> frame: u32;
var<private> inside: bool;

fn narrow(value: vec2f) -> $ELEMENT {
    return $NARROWED;
}

fn widen(value: $ELEMENT) -> vec2f {
    return $WIDENED;
}

fn square(value: $ELEMENT) -> f32 {
    return dot(widen(value), widen(value));
}

// The factor that brings a length, given squared, within `radius`.
fn shrink(squared: f32, radius: f32) -> f32 {
    return min(1.0, radius * inverseSqrt(squared + 1e-30));
}

// Shows neighbours the dual of one row and the primal of the row before.
fn publish(state: State, primal: $ELEMENT) {
    workgroupBarrier();
    duals_across[local + 1u] = state.z[0];
    if AXES == 3u {
        duals_through[local] = state.z[2];
    }
    primals[local] = primal;
    workgroupBarrier();
}

// P(v − γ Dᵀz). `above` is the dual along y of the row before.
fn primal_of(state: State, above: $ELEMENT, y: u32) -> $ELEMENT {
    var divergence = (state.z[0] - duals_across[local]) + (state.z[1] - above);
    if AXES == 3u {
        let width = tiling().tile.x;
        divergence += state.z[2] - select($ELEMENT(), duals_through[max(local, width) - width], local >= width);
    }
    var value = state.v + $GAMMA * divergence;
    if $LIMITED {
        value *= shrink(square(value), $LIMIT);
    }
    if $BOUNDED {
        value = clamp(value, $ELEMENT($LOW), $ELEMENT($HIGH));
    }
    if $SUPPORTED {
        value *= select(0.0, load_support(min(frame, tiling().support_last), y, x).x, inside & (y < HEIGHT));
    }
    return value;
}

fn radius_of(axis: u32) -> f32 {
    return select($FRAME_RADIUS, $RADIUS, axis < 2u);
}

// What w and z stay within. The momentum is below 1.
fn bounds_of(axis: u32) -> vec2f {
    return vec2f(1.0, 3.0) * radius_of(axis) + 1e-30;
}

// `below` is the primal of the next row.
fn ascend(state: State, primal: $ELEMENT, below: $ELEMENT, y: u32, momentum: f32) -> State {
    let neighbours = array(primals[min(local + 1u, AREA - 1u)], below, primals[min(local + tiling().tile.x, AREA - 1u)]);
    let exists = array(x + 1u < WIDTH, y + 1u < HEIGHT, frame + 1u < tiling().depth);
    var next = state;
    var together = 0.0;
    for (var axis = 0u; axis < $AXES; axis++) { // unroll
        let rate = select(0.0, 1.0 / (4.0 * f32(AXES) * $GAMMA), inside & (y < HEIGHT) & exists[axis]);
        next.w[axis] = state.z[axis] + rate * (neighbours[axis] - primal);
        if axis < TOGETHER {
            together += square(next.w[axis]);
        }
    }
    for (var axis = 0u; axis < $AXES; axis++) { // unroll
        next.w[axis] *= shrink(select(square(next.w[axis]), together, axis < TOGETHER), radius_of(axis));
        next.z[axis] = next.w[axis] + momentum * (next.w[axis] - state.w[axis]);
    }
    return next;
}

fn read_state(y: u32) -> State {
    var state: State;
    state.v = narrow(load_input(frame, y, x));
    if !COLD {
        for (var axis = 0u; axis < $AXES; axis++) { // unroll
            let scale = select(vec2f(1.0), bounds_of(axis), PACKED_BEFORE);
            state.w[axis] = scale.x * narrow(load_before(axis * tiling().depth + frame, y, x));
            state.z[axis] = scale.y * narrow(load_before(($Z_BEFORE + axis) * tiling().depth + frame, y, x));
        }
    }
    return state;
}

fn write_state(state: State, result: $ELEMENT, y: u32) {
    for (var axis = 0u; axis < $AXES; axis++) { // unroll
        let scale = select(vec2f(1.0), 1.0 / bounds_of(axis), PACKED_AFTER);
        store_after(axis * tiling().depth + frame, y, x, scale.x * widen(state.w[axis]));
        if !LAST {
            store_after((AXES + axis) * tiling().depth + frame, y, x, scale.y * widen(state.z[axis]));
        }
    }
    if LAST {
        let value = widen(result);
        if $EXTRAPOLATE {
            store_extrapolated(frame, y, x, value + $BETA * (value - load_output(frame, y, x)));
        }
        store_output(frame, y, x, value);
    }
}

@compute @workgroup_size(AREA)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) index: u32) {
    local = index;
    let cut = tiling();
    let tile = group.z * groups.y + group.y;
    let in_tile = vec2u(index % cut.tile.x, index / cut.tile.x);
    let in_kept = in_tile - vec2u(BEFORE, select(BEFORE, 0u, cut.kept.y == cut.tile.y));
    x = tile % cut.across * cut.kept.x + in_kept.x;
    frame = tile / cut.across * cut.kept.y + in_kept.y;
    inside = (x < WIDTH) & (frame < cut.depth) & (in_tile.y < cut.tile.y);
    let is_kept = inside & all(in_kept < cut.kept);
    let top = params.first + group.x * cut.rows;
    duals_across[local] = $ELEMENT();

    // What each level was given in the turn before.
    var states: array<State, LEVELS>;
    var earlier_primals: array<$ELEMENT, LEVELS>;
    var earlier_dual = $ELEMENT();
    for (var turn = 0u; turn < BEFORE + cut.rows + LEVELS; turn++) {
        let front = top + turn - BEFORE;
        var state = State();
        if inside & (front < min(HEIGHT, params.end + LEVELS)) {
            state = read_state(front);
        }
        for (var level = 0u; level < $LEVELS; level++) { // unroll
            let y = front - level;
            publish(state, earlier_primals[level]);
            let primal = primal_of(state, states[level].z[1], y);
            let next = ascend(states[level], earlier_primals[level], primal, y - 1u, bitcast<f32>(word(8u + level)));
            states[level] = state;
            earlier_primals[level] = primal;
            state = next;
        }
        let y = front - LEVELS;
        var result = $ELEMENT();
        if LAST {
            publish(state, result);
            result = primal_of(state, earlier_dual, y);
            earlier_dual = state.z[1];
        }
        if is_kept & (turn >= BEFORE + LEVELS) & (y < params.end) {
            write_state(state, result, y);
        }
    }
}
