// Applies an element-wise step to the elements that this invocation holds, however they are arranged.
fn $SELF() {
    for (var b = 0u; b < $EACH; b++) { $UNROLL
        let j = thread + b * THREADS;
        for (var q = 0u; q < $RADIX; q++) { // unroll
            let i = position(j, q, $RADIX, $STRIDE) + $OFFSET;
            let at = select(vec2u(i, line), vec2u(line, i), COLUMNS);
            let value = held[b * $RADIX + q];
            if j < $COUNT && i < $LENGTH && line < params.end {
                held[b * $RADIX + q] = $STEP;
            }
        }
    }
}
