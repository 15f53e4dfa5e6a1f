// Several subiterations of the dual TV step on one tile:
//
//     w ← clip(z + D P(v − γ Dᵀz) / (4 n γ));   z ← w + momentum · (w − w_previous)
//
// An invocation owns one pixel and marches through the frames. Each subiteration, a level, follows one frame behind the
// one before, so the dual passes from level to level in registers and only neighbours meet in workgroup memory.
// A level spoils one more ring of the tile, so tiles overlap by a halo.

alias Element = $ELEMENT;

const SIZE = vec2i($WIDTH, $HEIGHT);
const FRAMES = $FRAMES;
const AXES = $AXES;
const TILE = vec2u($TILE_WIDTH, $TILE_HEIGHT);
// The halo before and after the pixels that are kept.
const BEFORE = $BEFORE;
const AFTER = $AFTER;
const LEVELS = $LEVELS;
// A cold start reads no dual. The last dispatch writes the result.
const COLD = $COLD;
const LAST = $LAST;
// How many axes are clipped together.
const TOGETHER = $TOGETHER;

struct State {
    v: Element,
    w: array<Element, 3>,
    z: array<Element, 3>,
}

var<workgroup> duals_x: array<Element, TILE.x * TILE.y>;
var<workgroup> duals_y: array<Element, TILE.x * TILE.y>;
var<workgroup> primals: array<Element, TILE.x * TILE.y>;

var<private> local: u32;
var<private> at: vec2u;
var<private> inside: bool;

fn narrow(value: vec2f) -> Element {
    return value$NARROW;
}

fn widen(value: Element) -> vec2f {
    return $WIDENED;
}

fn square(value: Element) -> f32 {
    return dot(widen(value), widen(value));
}

// The factor that brings a length, given squared, within `radius`.
fn shrink(squared: f32, radius: f32) -> f32 {
    return min(1.0, radius * inverseSqrt(squared + 1e-30));
}

// Shows neighbours the dual of one frame and the primal of the frame before.
fn publish(state: State, primal: Element) {
    workgroupBarrier();
    duals_x[local] = state.z[0];
    duals_y[local] = state.z[1];
    primals[local] = primal;
    workgroupBarrier();
}

// P(v − γ Dᵀz)
fn primal_of(state: State, earlier: Element, frame: u32) -> Element {
    var divergence = state.z[0] + state.z[1] + (state.z[2] - earlier);
    if local % TILE.x > 0u {
        divergence -= duals_x[local - 1u];
    }
    if local >= TILE.x {
        divergence -= duals_y[local - TILE.x];
    }
    var value = state.v + $GAMMA * divergence;
    if $LIMITED {
        value *= shrink(square(value), $LIMIT);
    }
    if $BOUNDED {
        value = clamp(value, Element($LOW), Element($HIGH));
    }
    if $SUPPORTED && inside {
        value *= load_support(min(frame, $SUPPORT_LAST), at.y, at.x).x;
    }
    return value;
}

// `later` is the primal of the next frame, if there is one.
fn ascend(state: State, primal: Element, later: Element, has_later: bool, momentum: f32) -> State {
    let last = TILE.x * TILE.y - 1u;
    let neighbours = array(primals[min(local + 1u, last)], primals[min(local + TILE.x, last)], later);
    let exists = array(i32(at.x) + 1 < SIZE.x, i32(at.y) + 1 < SIZE.y, has_later);
    let radii = array<f32, 3>($RADIUS, $RADIUS, $FRAME_RADIUS);
    var next = state;
    var together = 0.0;
    for (var axis = 0u; axis < $AXES; axis++) { // unroll
        let rate = select(0.0, 1.0 / (4.0 * f32(AXES) * $GAMMA), inside && exists[axis]);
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

fn read_state(frame: u32) -> State {
    var state: State;
    state.v = narrow(load_input(frame, at.y, at.x));
    if !COLD {
        for (var axis = 0u; axis < $AXES; axis++) { // unroll
            state.w[axis] = narrow(load_before(axis * FRAMES + frame, at.y, at.x));
            state.z[axis] = narrow(load_before($Z_BEFORE + axis * FRAMES + frame, at.y, at.x));
        }
    }
    return state;
}

fn write_state(state: State, result: Element, frame: u32) {
    for (var axis = 0u; axis < $AXES; axis++) { // unroll
        store_after(axis * FRAMES + frame, at.y, at.x, widen(state.w[axis]));
        if !LAST {
            store_after((AXES + axis) * FRAMES + frame, at.y, at.x, widen(state.z[axis]));
        }
    }
    if LAST {
        let value = widen(result);
        if $EXTRAPOLATE {
            store_extrapolated(frame, at.y, at.x, value + $BETA * (value - load_output(frame, at.y, at.x)));
        }
        store_output(frame, at.y, at.x, value);
    }
}

@compute @workgroup_size(TILE.x * TILE.y)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) index: u32) {
    const momenta = array($MOMENTA);
    local = index;
    let in_tile = vec2u(index % TILE.x, index / TILE.x);
    let kept_size = TILE - (BEFORE + AFTER);
    // Before the plane's start this wraps round, and so lies outside.
    at = vec2u((group.z * $COLUMN_GROUPS + group.y) * kept_size.x, params.first + group.x * kept_size.y) + in_tile - BEFORE;
    inside = all(at < vec2u(SIZE)) && at.y < params.end + AFTER;
    let kept = inside && all(in_tile - BEFORE < kept_size) && at.y < params.end;

    // What each level was given in the turn before.
    var states: array<State, LEVELS>;
    var earlier_primals: array<Element, LEVELS>;
    var earlier_dual = Element();
    for (var front = 0u; front < FRAMES + LEVELS; front++) {
        var state = State();
        if inside && front < FRAMES {
            state = read_state(front);
        }
        for (var level = 0u; level < $LEVELS; level++) { // unroll
            let frame = front - level;
            if frame <= FRAMES {
                publish(state, earlier_primals[level]);
                let primal = primal_of(state, states[level].z[2], frame);
                let next = ascend(states[level], earlier_primals[level], primal, frame < FRAMES, momenta[level]);
                states[level] = state;
                earlier_primals[level] = primal;
                state = next;
            }
        }
        if front >= LEVELS {
            var result = Element();
            if LAST {
                publish(state, result);
                result = primal_of(state, earlier_dual, front - LEVELS);
                earlier_dual = state.z[2];
            }
            if kept {
                write_state(state, result, front - LEVELS);
            }
        }
    }
}
