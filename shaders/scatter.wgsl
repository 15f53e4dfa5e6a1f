// Puts a line into workgroup memory. A gap after each block spreads the writes of short strides over the banks.
fn $SELF() {
    workgroupBarrier();
    for (var b = 0u; b < $EACH; b++) { $UNROLL
        let j = thread + b * THREADS;
        let first = in_window(position(j, $STRIDE, $RADIX * $STRIDE + $GAP, $COUNT), $ROOM);
        if (b + 1u) * THREADS <= $COUNT || j < $COUNT {
            for (var q = 0u; q < $RADIX; q++) { // unroll
                window[first + q * $STRIDE * STEP] = held[b * $RADIX + q];
            }
        }
    }
    workgroupBarrier();
}
