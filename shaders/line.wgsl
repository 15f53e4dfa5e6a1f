// A line pass: load each row or column once, run several steps on it, and store it once.
//
// A line lives in the registers of THREADS invocations. Each holds the elements of a few butterflies: element q of
// butterfly j is at `position(j, q, radix, stride)`. Workgroup memory only carries elements from one such arrangement to
// the next (exchange.wgsl), so a line may be longer than workgroup memory.
//
// Neighbouring invocations take neighbouring elements of a row, or neighbouring columns, so loads and stores coalesce.

const THREADS = $THREADS;
const LINES = $LINES;
const COLUMNS = $COLUMNS;
// The elements of each line that fit in `window`.
const SPAN = $SPAN;

var<workgroup> window: array<vec2f, $WINDOW>;
var<private> held: array<vec2f, $HELD>;
var<private> thread: u32;
var<private> local_line: u32;
var<private> line: u32;

fn position(j: u32, q: u32, radix: u32, stride: u32) -> u32 {
    return (j / stride * radix + q) * stride + j % stride;
}

// One spare element in 17 spreads strided writes over the memory's banks.
fn in_window(index: u32) -> u32 {
    let flat = select(local_line * SPAN + index, index * LINES + local_line, COLUMNS);
    return flat + flat / 16u;
}

@compute @workgroup_size(THREADS * LINES)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    thread = select(local % THREADS, local / LINES, COLUMNS);
    local_line = select(local / THREADS, local % LINES, COLUMNS);
    line = params.first + group.x * LINES + local_line;
    find_item(group.z);
    $STEPS
}
