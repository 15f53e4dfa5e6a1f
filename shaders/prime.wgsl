// The first level of a Stockham transform whose radix is a prime too large for registers, in place in workgroup memory.
//
// Several invocations share a butterfly. Each sums a few of its outputs k directly, and gets those at radix − k with
// them, since the two share their cosines and have opposite sines. So do the inputs m and radix − m.
fn $SELF() {
    let j = thread % $COUNT;
    let first = thread / $COUNT * $PAIRS;
    let inputs = in_window(j + $START, $ROOM);
    var cosines: array<vec2f, $PAIRS>;
    var sines: array<vec2f, $PAIRS>;
    for (var k = 0u; k < $PAIRS; k++) { // unroll
        cosines[k] = window[inputs].$PARTS;
    }
    // From 1. A compiler that knew so would write the loop out, and keep all its roots in registers for the next one.
    for (var m = min(params.end, 1u); m < $UPPER; m++) {
        let low = window[inputs + m * ($COUNT * STEP)].$PARTS;
        let high = window[inputs + ($RADIX - m) * ($COUNT * STEP)].$PARTS;
        for (var k = 0u; k < $PAIRS; k++) { // unroll
            let root = tables[$ROOTS + m * $UPPER + first + k];
            cosines[k] += (low + high) * root.x;
            sines[k] += (low - high) * root.y;
        }
    }
    workgroupBarrier();
    const spare = $RADIX * $COUNT;
    for (var k = 0u; k < $PAIRS; k++) { // unroll
        let output = first + k;
        let turned = vec2f(-sines[k].y, sines[k].x);
        let low = select(spare, j * $RADIX + output, output < $UPPER);
        let high = select(spare, (j + 1u) * $RADIX - output, output - 1u < $UPPER - 1u);
        window[in_window(low, $ROOM)] = (cosines[k] + turned).$PARTS;
        window[in_window(high, $ROOM)] = (cosines[k] - turned).$PARTS;
    }
    workgroupBarrier();
}
