// Applies an element-wise step to the elements that this invocation holds, however they are arranged. Only a step that
// writes or sums has to leave out the elements that do not exist.
fn $SELF() {
    if !$WRITES || line < params.end {
        for (var b = 0u; b < $EACH; b++) { $UNROLL
            let j = thread + b * THREADS;
            let first = position(j, $STRIDE, $RADIX * $STRIDE, $COUNT) + $OFFSET;
            if !$WRITES || (b + 1u) * THREADS <= $COUNT || j < $COUNT {
                for (var q = 0u; q < $RADIX; q++) { // unroll
                    let i = first + q * $STRIDE;
                    let at = place(i);
                    let value = held[b * $RADIX + q];
                    if !($WRITES && $CROPPED) || i < $LENGTH {
                        held[b * $RADIX + q] = $ACTION;
                    }
                }
            }
        }
    }
}
