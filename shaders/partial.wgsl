// The first half of a reduction: each workgroup adds up its invocations' totals, in a fixed order.

var<private> totals: array<f32, $SUMS>;

fn write_partial_sums(group: vec3u, groups: vec3u, local: u32) {
    let own = params.partial + ((group.z * groups.y + group.y) * groups.x + group.x) * $SUMS;
    for (var sum = 0u; sum < $SUMS; sum++) { // unroll
        workgroupBarrier();
        window[local].x = totals[sum];
        for (var reach = $REACH; reach > 0u; reach /= 2u) {
            workgroupBarrier();
            if local < reach && local + reach < $INVOCATIONS {
                window[local].x += window[local + reach].x;
            }
        }
        if local == 0u {
            sums[own + sum] = window[0].x;
        }
    }
}
