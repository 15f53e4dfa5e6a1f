// Several subiterations of the dual TV step on one tile:
//
//     w ← clip(z + D P(v − γ Dᵀz) / (4 n γ));   z ← w + momentum · (w − w_previous)
//
// An invocation owns one column of one frame, and marches down ROWS rows. Each subiteration, a level, follows one row
// behind the one before, so the dual passes from level to level in registers and only neighbours meet in workgroup
// memory. A level spoils one more ring, so tiles overlap by a halo; but not across frames, if a tile has them all.
//
// Places before the array's start wrap round, and so lie outside it. Outside, the dual stays 0.

const WIDTH = $WIDTH;
const HEIGHT = $HEIGHT;
const DEPTH = $FRAMES;
const AXES = $AXES;
// Columns and frames.
const TILE = vec2u($TILE_WIDTH, $TILE_DEPTH);
const KEPT = vec2u($KEPT_WIDTH, $KEPT_DEPTH);
const AREA = TILE.x * TILE.y;
const ROWS = $ROWS;
// The halo before and after the elements that are kept.
const BEFORE = $BEFORE;
const LEVELS = $LEVELS;
const TURNS = BEFORE + ROWS + LEVELS;
// A cold start reads no dual. The last dispatch writes the result.
const COLD = $COLD;
const LAST = $LAST;
// How many axes are clipped together.
const TOGETHER = $TOGETHER;

// Along x, y and the frames.
struct State {
    v: $ELEMENT,
    w: array<$ELEMENT, 3>,
    z: array<$ELEMENT, 3>,
}

// Each invocation finds at its own index the dual of the neighbour before it.
var<workgroup> duals_across: array<$ELEMENT, AREA + 1u>;
var<workgroup> duals_through: array<$ELEMENT, AREA + TILE.x>;
var<workgroup> primals: array<$ELEMENT, AREA>;

var<private> local: u32;
var<private> x: u32;
var<private> frame: u32;
var<private> inside: bool;

fn narrow(value: vec2f) -> $ELEMENT {
    return value$NARROW;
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
        duals_through[local + TILE.x] = state.z[2];
    }
    primals[local] = primal;
    workgroupBarrier();
}

// P(v − γ Dᵀz). `above` is the dual along y of the row before.
fn primal_of(state: State, above: $ELEMENT, y: u32) -> $ELEMENT {
    var divergence = (state.z[0] - duals_across[local]) + (state.z[1] - above);
    if AXES == 3u {
        divergence += state.z[2] - duals_through[local];
    }
    var value = state.v + $GAMMA * divergence;
    if $LIMITED {
        value *= shrink(square(value), $LIMIT);
    }
    if $BOUNDED {
        value = clamp(value, $ELEMENT($LOW), $ELEMENT($HIGH));
    }
    if $SUPPORTED {
        value *= select(0.0, load_support(min(frame, $SUPPORT_LAST), y, x).x, inside & (y < HEIGHT));
    }
    return value;
}

// `below` is the primal of the next row.
fn ascend(state: State, primal: $ELEMENT, below: $ELEMENT, y: u32, momentum: f32) -> State {
    let neighbours = array(primals[min(local + 1u, AREA - 1u)], below, primals[min(local + TILE.x, AREA - 1u)]);
    let exists = array(x + 1u < WIDTH, y + 1u < HEIGHT, frame + 1u < DEPTH);
    let radii = array<f32, 3>($RADIUS, $RADIUS, $FRAME_RADIUS);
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
        next.w[axis] *= shrink(select(square(next.w[axis]), together, axis < TOGETHER), radii[axis]);
        next.z[axis] = next.w[axis] + momentum * (next.w[axis] - state.w[axis]);
    }
    return next;
}

fn read_state(y: u32) -> State {
    var state: State;
    state.v = narrow(load_input(frame, y, x));
    if !COLD {
        for (var axis = 0u; axis < $AXES; axis++) { // unroll
            state.w[axis] = narrow(load_before(axis * DEPTH + frame, y, x));
            state.z[axis] = narrow(load_before($Z_BEFORE + axis * DEPTH + frame, y, x));
        }
    }
    return state;
}

fn write_state(state: State, result: $ELEMENT, y: u32) {
    for (var axis = 0u; axis < $AXES; axis++) { // unroll
        store_after(axis * DEPTH + frame, y, x, widen(state.w[axis]));
        if !LAST {
            store_after((AXES + axis) * DEPTH + frame, y, x, widen(state.z[axis]));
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
    let tile = group.z * groups.y + group.y;
    let in_kept = vec2u(index % TILE.x, index / TILE.x) - vec2u(BEFORE, select(BEFORE, 0u, KEPT.y == TILE.y));
    x = tile % $ACROSS * KEPT.x + in_kept.x;
    frame = tile / $ACROSS * KEPT.y + in_kept.y;
    inside = (x < WIDTH) & (frame < DEPTH);
    let is_kept = inside & all(in_kept < KEPT);
    let top = params.first + group.x * ROWS;
    duals_across[local] = $ELEMENT();
    duals_through[local] = $ELEMENT();

    // What each level was given in the turn before.
    var states: array<State, LEVELS>;
    var earlier_primals: array<$ELEMENT, LEVELS>;
    var earlier_dual = $ELEMENT();
    for (var turn = 0u; turn < TURNS; turn++) {
        let front = top + turn - BEFORE;
        var state = State();
        if inside & (front < min(HEIGHT, params.end + LEVELS)) {
            state = read_state(front);
        }
        for (var level = 0u; level < $LEVELS; level++) { // unroll
            let y = front - level;
            publish(state, earlier_primals[level]);
            let primal = primal_of(state, states[level].z[1], y);
            let next = ascend(states[level], earlier_primals[level], primal, y - 1u, bitcast<f32>(word(level)));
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
