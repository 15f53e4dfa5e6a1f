// Takes a line from workgroup memory, arranged for the next level. Cropping only moves where it starts.
fn $SELF() {
    const stride = $COUNT + $COUNT / $BLOCK * $GAP;
    for (var b = 0u; b < $EACH; b++) { $UNROLL
        let j = thread + b * THREADS;
        let first = in_window(j + j / $BLOCK * $GAP + $START, $ROOM);
        for (var q = 0u; q < $RADIX; q++) { // unroll
            held[b * $RADIX + q] = window[first + q * stride * STEP];
        }
    }
}
