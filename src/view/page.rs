//! The page as both of its homes have it. Each adds a script that gives `home`. `web/` includes this file too.

const HTML: &str = include_str!("../../assets/view/page.html");
pub const STYLE: &str = include_str!("../../assets/view/style.css");
pub const SCRIPT: &str = concat!(
    include_str!("../../assets/view/base.js"),
    include_str!("../../assets/view/document.js"),
    include_str!("../../assets/view/plots.js"),
    include_str!("../../assets/view/stage.js"),
    include_str!("../../assets/view/job.js"),
    include_str!("../../assets/view/pictures.js"),
    include_str!("../../assets/view/focus.js"),
    include_str!("../../assets/view/measure.js"),
    include_str!("../../assets/view/cells.js"),
    include_str!("../../assets/view/run.js"),
    include_str!("../../assets/view/files.js"),
);

/// With these elements for its style and its script.
pub fn html(head: &str, script: &str) -> String {
    HTML.replace("<!-- head -->", head).replace("<!-- script -->", script)
}
