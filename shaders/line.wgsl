// A line pass: load each row or column once, run several steps on it, and store it once.
//
// A line lives in the registers of THREADS invocations. Each holds the elements of a few butterflies: element q of
// butterfly j is q strides after its `position`. Workgroup memory only carries elements from one such arrangement to
// the next (scatter.wgsl, fetch.wgsl), so a line may be longer than workgroup memory (exchange.wgsl).
//
// Neighbouring invocations take neighbouring elements of a row, or neighbouring columns, so loads and stores coalesce.
// An invocation with no butterfly or no line computes like the others, and only writes nothing.

const THREADS = $THREADS;
const LINES = $LINES;
const COLUMNS = $COLUMNS;
// From one element of a line to the next, in `window`.
const STEP = select(1u, LINES, COLUMNS);

var<workgroup> window: array<vec2f, $WINDOW>;
var<private> held: array<vec2f, $HELD>;
var<private> thread: u32;
var<private> local_line: u32;
var<private> line: u32;

// `stride` butterflies share each `block` of elements, and there are `count` in all.
fn position(j: u32, stride: u32, block: u32, count: u32) -> u32 {
    return select(j + j / stride * (block - stride), j, stride == count);
}

// Each line has `room` elements of the window.
fn in_window(index: u32, room: u32) -> u32 {
    return index * STEP + local_line * select(room, 1u, COLUMNS);
}

// As (x, y).
fn place(i: u32) -> vec2u {
    return select(vec2u(i, line), vec2u(line, i), COLUMNS);
}

@compute @workgroup_size(THREADS * LINES)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    thread = select(local % THREADS, local / LINES, COLUMNS);
    local_line = select(local / THREADS, local % LINES, COLUMNS);
    line = params.first + group.x * LINES + local_line;
    find_item(group.z);
    $STEPS
}
