//! OME-TIFF, whose XML says what each page is, and in which file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use roxmltree::{Document, Node};

use super::description::Description;
use super::directory::Tiff;
use super::hyperstack::{Axis, Picks};
use super::{Place, Series, broken, times};
use crate::base::units::{metres_in, seconds_in};
use crate::base::{Result, limits, refuse};
use crate::io::{Request, text};
use crate::platform::PathExt;

/// One position of the stage, or one of several unrelated series.
struct Image {
    /// The slowest first.
    axes: Vec<Axis>,
    /// None for a plane that was never recorded.
    planes: Vec<Option<Place>>,
    pitches: Option<[f64; 2]>,
    /// In seconds: its start, the time from there of each plane that states one, and that from moment to moment.
    start: Option<f64>,
    delays: HashMap<usize, f64>,
    interval: Option<f64>,
}

/// The file that is being read.
pub struct Own<'a> {
    pub path: &'a Path,
    pub pages: usize,
    pub samples: usize,
}

fn children<'a>(node: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

fn count(node: Node, name: &str) -> Option<usize> {
    node.attribute(name)?.trim().parse().ok()
}

fn seconds(node: Node, name: &str) -> Option<f64> {
    let unit = seconds_in(node.attribute(&*format!("{name}Unit")).unwrap_or("s"))?;
    Some(node.attribute(name)?.trim().parse::<f64>().ok()? * unit)
}

/// The parser recurses into each element, so it sees none that are nested without reason.
fn parse(xml: &str) -> Result<Document<'_>> {
    let mut depth = 0usize;
    for tag in xml.split('<').skip(1).map(|rest| rest.split_once('>').map_or(rest, |(tag, _)| tag)) {
        let is_plain = tag.matches('"').count() % 2 == 0 && tag.ends_with('/') || tag.starts_with(['?', '!']);
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!is_plain) };
        if depth > 100 {
            return Err(broken("its OME-XML is nested too deeply"));
        }
    }
    Document::parse(xml.trim()).map_err(|cause| broken(format!("its OME-XML: {cause}")))
}

/// Other files are looked for beside this one, and nowhere else.
fn beside(own: &Path, name: &str) -> PathBuf {
    own.with_file_name(name.rsplit(['/', '\\']).next().unwrap_or_default())
}

/// Tells which file a `TiffData` element means. Files are often renamed, so their identifiers count first.
struct Files<'a> {
    own: &'a Own<'a>,
    identifier: Option<String>,
    is_alone: bool,
    paths: Vec<PathBuf>,
}

impl Files<'_> {
    fn index(&mut self, data: Node) -> usize {
        let Some(stated) = children(data, "UUID").next() else { return 0 };
        let is_own =
            self.is_alone || self.identifier.is_some() && stated.text().map(str::trim) == self.identifier.as_deref();
        let Some(name) = stated.attribute("FileName").filter(|_| !is_own) else { return 0 };
        let path = beside(self.own.path, name);
        self.paths.iter().rposition(|known| *known == path).unwrap_or_else(|| {
            self.paths.push(path);
            self.paths.len() - 1
        })
    }
}

impl Image {
    /// `room` is how many more planes may be listed. `next` is the page of an image that names none.
    fn of(pixels: Node, files: &mut Files, room: &mut usize, next: usize) -> Result<Self> {
        let order = pixels.attribute("DimensionOrder").unwrap_or("XYCZT");
        let length = |letter| {
            count(pixels, &format!("Size{letter}")).unwrap_or(1) / if letter == 'C' { files.own.samples } else { 1 }
        };
        let axes: Vec<Axis> =
            order.chars().rev().take(3).map(|letter| Axis { letter, length: length(letter).max(1) }).collect();
        let total = Axis::product(&axes);
        let mut claim = |planes: usize| {
            let Some(rest) = room.checked_sub(planes) else {
                refuse!("its planes are above the limit of {}", limits::FRAMES)
            };
            *room = rest;
            Ok(())
        };
        claim(total)?;
        let mut planes = vec![None; total];
        for data in children(pixels, "TiffData") {
            let first = |axis: &Axis| count(data, &format!("First{}", axis.letter)).unwrap_or(0);
            if axes.iter().any(|axis| first(axis) >= axis.length) {
                return Err(broken("its OME-XML lists a plane beyond its sizes"));
            }
            let start = axes.iter().fold(0, |index, axis| index * axis.length + first(axis));
            let page = count(data, "IFD");
            let listed = count(data, "PlaneCount").unwrap_or(if page.is_some() { 1 } else { total }).min(total - start);
            claim(listed)?;
            let file = files.index(data);
            for (step, plane) in planes[start..start + listed].iter_mut().enumerate() {
                *plane = Some(Place { file, page: page.unwrap_or(0).saturating_add(step) });
            }
        }
        if children(pixels, "TiffData").next().is_none() {
            planes = (next..next + total).map(|page| Some(Place { file: 0, page })).collect();
        }
        let pitch = |axis: &str| {
            let unit = metres_in(pixels.attribute(&*format!("PhysicalSize{axis}Unit")).unwrap_or("um"))?;
            let size: f64 = pixels.attribute(&*format!("PhysicalSize{axis}"))?.parse().ok()?;
            (size.is_normal() && size > 0.0 && size != 1.0).then_some(size * unit)
        };
        let delay = |plane: Node| {
            let along = |axis: &Axis| count(plane, &format!("The{}", axis.letter)).filter(|&own| own < axis.length);
            let index = axes.iter().try_fold(0, |index, axis| Some(index * axis.length + along(axis)?))?;
            Some((index, seconds(plane, "DeltaT")?))
        };
        let date = pixels.parent().and_then(|image| children(image, "AcquisitionDate").next()?.text());
        Ok(Self {
            pitches: pitch("X").map(|across| [across, pitch("Y").unwrap_or(across)]),
            start: date.and_then(times::of_date),
            delays: children(pixels, "Plane").filter_map(delay).collect(),
            interval: seconds(pixels, "TimeIncrement"),
            axes,
            planes,
        })
    }

    /// The seconds at which these planes were taken. The start counts, since a series may have an image for each moment.
    fn times(&self, planes: &[usize]) -> Vec<f64> {
        let stated: Option<Vec<f64>> = planes.iter().map(|plane| self.delays.get(plane).copied()).collect();
        let delays = match stated {
            Some(stated) => stated,
            None if planes.len() == 1 && self.start.is_some() => vec![0.0],
            None => Axis::times(&self.axes, planes, self.interval),
        };
        delays.into_iter().map(|delay| self.start.unwrap_or(0.0) + delay).collect()
    }

    fn own_planes(&self) -> usize {
        self.planes.iter().flatten().filter(|place| place.file == 0).count()
    }
}

/// The XML of the file that a file with no description of its own points to.
fn shared_xml(path: &Path) -> Result<String> {
    let Ok(tiff) = Tiff::open(path) else { return text::read(path) };
    Ok(Description::of(&tiff.first_directory()?)?.ome.unwrap_or_default())
}

/// Fills in `series`, unless the XML does not describe the file's pages.
pub fn read(xml: &str, own: &Own, picks: &Picks, request: &Request, series: &mut Series) -> Result<()> {
    let document = parse(xml)?;
    let identifier = document.root_element().attribute("UUID").map(String::from);
    let pointer = children(document.root_element(), "BinaryOnly").find_map(|node| node.attribute("MetadataFile"));
    let shared = match pointer.map(|name| beside(own.path, name)) {
        Some(path) if !path.is_plain_file() => {
            series
                .facts
                .remarks
                .push(format!("{}, which says what its pages are, is missing; all are read as frames", path.display()));
            return Ok(());
        }
        Some(path) => Some(shared_xml(&path).map_err(|error| error.about(path.display()))?),
        None => None,
    };
    let document = if let Some(xml) = &shared { parse(xml)? } else { document };
    let mut names = document
        .descendants()
        .filter(|node| node.tag_name().name() == "UUID")
        .filter_map(|node| node.attribute("FileName"));
    let is_alone = names.next().is_none_or(|first| names.all(|name| name == first));
    let mut files = Files { own, identifier, is_alone, paths: vec![own.path.into()] };
    let mut images = Vec::new();
    let (mut room, mut listed) = (2 * limits::FRAMES, 0);
    for pixels in children(document.root_element(), "Image").flat_map(|image| children(image, "Pixels")) {
        let image = Image::of(pixels, &mut files, &mut room, listed)?;
        listed += image.own_planes();
        images.push(image);
    }
    if listed < own.pages {
        series
            .facts
            .remarks
            .push(format!("its OME-XML describes {listed} of its {} pages, so all are read as frames", own.pages));
        return Ok(());
    }
    let here: Vec<&Image> = images.iter().filter(|image| image.own_planes() > 0).collect();
    let image = match (picks.along('P'), &here[..]) {
        (Some(index), _) if index < images.len() => &images[index],
        (None, [only]) => only,
        (None, _) if here.iter().all(|image| image.planes.len() == 1) => {
            series.facts.remarks.push(format!(
                "its {} series or positions of one picture each are read as frames; FILE:position=0 picks one",
                here.len()
            ));
            return Ok(());
        }
        _ => refuse!("it has {} series or positions, counted from 0; pick one, as in FILE:position=0", images.len()),
    };
    series.facts.format = "OME-TIFF".into();
    series.pitches = image.pitches.or(series.pitches);
    let planes = picks.planes(&image.axes, request.want, &mut series.facts)?;
    let is_there: Vec<bool> = files.paths.iter().map(|path| path.is_plain_file()).collect();
    let is_read = |place: &Place| {
        if place.file == 0 { place.page < own.pages } else { is_there[place.file] && !request.is_one_of_many }
    };
    let (read, places): (Vec<usize>, Vec<Place>) =
        planes.iter().filter_map(|&plane| Some((plane, image.planes[plane].filter(is_read)?))).unzip();
    series.facts.times = image.times(&read);
    if places.len() < planes.len() && !request.is_one_of_many {
        let lost =
            image.planes.iter().flatten().find(|place| !is_there[place.file]).map(|place| &files.paths[place.file]);
        let cause = lost.map_or("the others were never written".into(), |path| {
            format!("of its files, {} is missing", path.display())
        });
        series.facts.remarks.push(format!("only {} of its {} frames are read: {cause}", places.len(), planes.len()));
    }
    let is_used = |file: &usize| places.iter().any(|place| place.file == *file);
    series.facts.companions = (1..files.paths.len()).filter(is_used).map(|file| files.paths[file].clone()).collect();
    series.files = files.paths;
    series.places = Some(places);
    Ok(())
}
