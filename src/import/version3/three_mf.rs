//! 3MF: the objects of a zipped XML model, where its build places them.

use crate::base::space::{Affine, Matrix, Point};
use crate::import::triangles::{Solids, point, unnamed};
use crate::import::xml::{self, MAX_DEPTH, MAX_VISITS, attribute, within};
use crate::import::{ImportBudget, Notes, unit_note, within_limit};
use roxmltree::{Document, Node};
use std::collections::HashMap;
use std::io::{Cursor, Read};

/// The most bytes that its models may unpack to.
const MAX_BYTES: u64 = 512 << 20;

struct Version3Build<'a, 'r> {
    /// By the path of their model, and their id.
    objects: HashMap<(&'a str, &'a str), Node<'a, 'a>>,
    solids: Solids<'r>,
    visits: usize,
}

/// The path and the text of each model.
fn models(bytes: &[u8], room: &ImportBudget) -> Result<Vec<(String, String)>, String> {
    let damaged = |error: &dyn std::fmt::Display| format!("is a damaged 3MF: {error}");
    let (mut archive, mut models, mut left) =
        (zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(&error))?, Vec::new(), MAX_BYTES);
    for k in 0..archive.len() {
        let (file, mut contents) = (archive.by_index(k).map_err(|error| damaged(&error))?, Vec::new());
        let name = String::from_utf8_lossy(file.name_raw()).into_owned();
        if name.to_ascii_lowercase().ends_with(".model") {
            // The size that an archive states may be wrong, so one byte more than fits is unpacked.
            let most = left.min(room.holds(3) as u64 + 1);
            left -= file.take(most).read_to_end(&mut contents).map_err(|error| damaged(&error))? as u64;
            room.take(contents.len(), 1)?;
            if left == 0 {
                return Err(format!("unpacks to more than the limit of {} MiB", MAX_BYTES >> 20));
            }
            models.push((name, crate::import::text(&contents, room)?.ok_or("has a model that is not text")?));
        }
    }
    Ok(models)
}

pub fn read<'a>(bytes: &[u8], room: &'a ImportBudget, notes: &mut Notes) -> Result<Solids<'a>, String> {
    let models = models(bytes, room)?;
    let documents: Vec<(&str, Document)> =
        models.iter().map(|(path, text)| Ok((&path[..], xml::parse(text, room)?))).collect::<Result<_, String>>()?;
    let mut build = Version3Build { objects: HashMap::new(), solids: Solids::new(room), visits: 0 };
    for (path, document) in &documents {
        build.objects.extend(
            within(document.root(), "object").filter_map(|object| Some(((*path, attribute(object, "id")?), object))),
        );
    }
    let has_items = |own: &&(&str, Document)| within(own.1.root(), "item").next().is_some();
    let (path, main) = documents.iter().find(has_items).ok_or("has no 3MF model with anything to build")?;
    notes.extend(attribute(main.root_element(), "unit").map(unit_note));
    within(main.root(), "item").try_for_each(|item| build.place(item, path, Affine::IDENTITY, &[], 0))?;
    build.solids.are_united = true;
    Ok(build.solids)
}

/// Its twelve numbers are the images of the axes and of the origin.
fn transform(text: &str) -> Option<Affine> {
    let mut words = text.split_whitespace();
    let mut next = || point(&mut words);
    Some(Affine { linear: Matrix([next()?, next()?, next()?]).transposed(), offset: next()? })
}

impl<'a> Version3Build<'a, '_> {
    /// Adds what an item or a component refers to. `names` are those of the objects that it is part of.
    fn place(
        &mut self,
        reference: Node<'a, 'a>,
        path: &'a str,
        outer: Affine,
        names: &[String],
        depth: usize,
    ) -> Result<(), String> {
        self.visits += 1;
        within_limit(depth, MAX_DEPTH, "components within each other").and(within_limit(
            self.visits,
            MAX_VISITS,
            "components",
        ))?;
        let (path, id) = (
            attribute(reference, "path").map_or(path, |own| own.trim_start_matches('/')),
            attribute(reference, "objectid").unwrap_or(""),
        );
        let object = *self
            .objects
            .get(&(path, id))
            .ok_or_else(|| format!("refers to an object `{id:.40}` that it does not have"))?;
        if matches!(attribute(object, "type"), Some("support" | "solidsupport" | "other")) {
            return Ok(());
        }
        let own = attribute(reference, "transform")
            .map_or(Some(Affine::IDENTITY), transform)
            .ok_or("has a transform without twelve numbers")?;
        let (by, names) = (outer.after(own), [names, &[attribute(object, "name").unwrap_or(id).into()]].concat());
        let vertex = |node: Node| {
            Some(by.apply(point(
                &mut ["x", "y", "z"].into_iter().filter_map(|axis| attribute(node, axis).map(str::trim)),
            )?))
        };
        let vertices: Vec<Point> =
            within(object, "vertex").map(vertex).collect::<Option<_>>().ok_or("has a vertex without three numbers")?;
        self.visits += vertices.len() / 16;
        self.solids.begin([&[unnamed(self.visits)], &names[..]].concat());
        for triangle in within(object, "triangle") {
            let corner = |name: &str| vertices.get(attribute(triangle, name)?.trim().parse::<usize>().ok()?).copied();
            let corners: Option<Vec<Point>> = ["v1", "v2", "v3"].into_iter().map(corner).collect();
            self.solids.add(&corners.ok_or("has a triangle with a vertex that does not exist")?)?;
        }
        within(object, "component").try_for_each(|component| self.place(component, path, by, &names, depth + 1))
    }
}
