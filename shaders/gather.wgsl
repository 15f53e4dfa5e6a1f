// Reads an element whose place a kernel has computed. Before the plane's start an index wraps round, and so lies outside.
fn $SELF(frame: u32, y: u32, x: u32) -> vec2f {
    return select(vec2f(), load_$NAME(frame, y, x), (y < $HEIGHT) & (x < $WIDTH));
}
