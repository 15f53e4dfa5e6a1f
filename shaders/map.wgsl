// One element-wise step over whole frames. An invocation takes a few rows, so that a sum needs few workgroups.

var<workgroup> window: array<vec2f, $ACROSS * $DOWN>;

@compute @workgroup_size($ACROSS * $DOWN)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    find_item(group.z);
    for (var turn = 0u; turn < $TURNS; turn++) {
        let y = params.first + (group.x * $TURNS + turn) * $DOWN + local / $ACROSS;
        for (var x = group.y * $ACROSS + local % $ACROSS; x < $WIDTH && y < params.end; x += groups.y * $ACROSS) {
            $STEP(vec2f(), y, x);
        }
    }
    $FINISH
}
