// Copies a window of an array to where its rows follow one another, so that no margin has to leave the device.

struct Window {
    // In words: where its first row starts, how far apart its rows are, and how long.
    start: u32,
    pitch: u32,
    length: u32,
    rows: u32,
}

@group(0) @binding(0) var<uniform> window: Window;
@group(0) @binding(4) var<storage, read> source: array<u32>;
@group(0) @binding(5) var<storage, read_write> dense: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    for (var y = group.x; y < window.rows; y += groups.x) {
        for (var x = local; x < window.length; x += 64u) {
            dense[y * window.length + x] = source[window.start + y * window.pitch + x];
        }
    }
}
