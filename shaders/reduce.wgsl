// The second half of a reduction: one workgroup adds up the `params.end` partial results of each sum.

const INVOCATIONS = $INVOCATIONS;

var<workgroup> shares: array<f32, INVOCATIONS>;

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    var total = 0.0;
    for (var index = local; index < params.end; index += INVOCATIONS) {
        total += sums[params.partial + index * groups.x + group.x];
    }
    shares[local] = total;
    for (var reach = INVOCATIONS / 2u; reach > 0u; reach /= 2u) {
        workgroupBarrier();
        if local < reach {
            shares[local] += shares[local + reach];
        }
    }
    if local == 0u {
        sums[word(group.x)] = shares[0];
    }
}
