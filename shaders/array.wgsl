// Reaches one array. An array larger than a binding is cut into pages, each a band of rows or of columns through all
// frames. A dispatch binds the pages that it needs, and a word of `params` says at which line the first one starts.

@group(0) @binding($BINDING) var<storage, $ACCESS> $NAME_page_$PAGE: array<$TYPE>; // for each page

// The page, and the index within it.
fn place_$NAME(frame: u32, y: u32, x: u32) -> vec2u {
    var at = vec2u(x, y);
    at.$ALONG -= word($START);
    var page = 0u;
    if $SEVERAL {
        page = at.$ALONG / $SPAN;
        at.$ALONG -= page * $SPAN;
    }
    return vec2u(page, (frame * $HEIGHT + at.y) * $PITCH + at.x);
}

fn load_$NAME(frame: u32, y: u32, x: u32) -> vec2f {
    let at = place_$NAME(frame, y, x);
    var value = $TYPE();
    if at.x == $PAGE { value = $NAME_page_$PAGE[at.y]; } // for each page
    return $WIDENED;
}

// If written:
fn store_$NAME(frame: u32, y: u32, x: u32, value: vec2f) {
    let at = place_$NAME(frame, y, x);
    if at.x == $PAGE { $NAME_page_$PAGE[at.y] = value$NARROW; } // for each page
}
