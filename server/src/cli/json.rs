//! The JSON of `check`, `explain` and `types`. Keys may be added, never renamed or removed.

use heapshape_analysis::{
    Assumption, FieldReport, Finding, FunctionReport, Hover, Note, Selector, Site, SiteKind, TypeReport,
};
use serde_json::{Value, json};

use super::check::Checked;
use super::sources::Sources;
use crate::names;

pub fn check(files: &[Checked], sources: &Sources) -> String {
    format!("{:#}\n", json!({"files": list(files, |checked| file(checked, sources))}))
}

fn list<T>(items: impl IntoIterator<Item = T>, convert: impl FnMut(T) -> Value) -> Value {
    items.into_iter().map(convert).collect()
}

fn file(Checked { path, report, sites }: &Checked, sources: &Sources) -> Value {
    let sites = |kind| list(sites.iter().filter(|each| each.kind == kind), |each| site(each, sources));
    json!({
        "path": sources.name(path).display().to_string(),
        "verdict": names::verdict(report.verdict),
        "findings": list(&report.findings, |each| finding(each, sources)),
        "functions": list(&report.functions, |each| function(each, sources)),
        "loops": sites(SiteKind::Loop),
        "calls": sites(SiteKind::Calls),
        "notes": list(&report.notes, |each| note(each, sources)),
    })
}

fn finding(finding: &Finding, sources: &Sources) -> Value {
    let place = sources.place(&finding.span);
    json!({
        "code": finding.code.name(),
        "certainty": names::certainty(finding),
        "line": place.line,
        "column": place.column,
        "function": finding.function,
        "message": finding.message,
        "origin": sources.place(&finding.origin),
        "trace": list(&finding.trace, |step| note(step, sources)),
        "inputs": finding.inputs,
        "failed_allocations": finding.failed_allocations,
    })
}

fn note(note: &Note, sources: &Sources) -> Value {
    let place = sources.place(&note.span);
    json!({"path": place.path, "line": place.line, "column": place.column, "message": note.message})
}

fn assumption(assumption: &Assumption, sources: &Sources) -> Value {
    let place = sources.place(&assumption.span);
    json!({
        "kind": assumption.kind.name(),
        "path": place.path,
        "line": place.line,
        "column": place.column,
        "message": assumption.message,
    })
}

fn function(function: &FunctionReport, sources: &Sources) -> Value {
    json!({
        "name": function.name,
        "line": sources.place(&function.span).line,
        "verdict": names::verdict(function.verdict),
        "assumed": function.assumed,
        "assumptions": list(&function.assumptions, |each| assumption(each, sources)),
        "reason": function.reason.as_ref().map(|reason| &reason.message),
        "reason_at": function.reason.as_ref().map(|reason| sources.place(&reason.span)),
    })
}

fn site(site: &Site, sources: &Sources) -> Value {
    let place = sources.place(&site.span);
    json!({
        "line": place.line,
        "column": place.column,
        "verdict": names::parallelism(site.verdict),
        "assumed": site.assumed,
        "assumptions": list(&site.assumptions, |each| assumption(each, sources)),
        "explanation": site.explanation,
        "dependences": list(&site.dependences, |dependence| json!({
            "kind": names::dependence(dependence.kind),
            "field": dependence.field,
            "distance": dependence.distance,
            "earlier": sources.place(&dependence.earlier),
            "later": sources.place(&dependence.later),
        })),
    })
}

pub fn explain(hover: &Hover, sources: &Sources) -> String {
    let mut object = match &hover.shape {
        None => json!({"formulas": hover.formulas}),
        Some(shape) => json!({
            "expression": shape.expression,
            "kind": names::shape(shape.kind),
            "null": names::answer(shape.null),
            "acyclic": names::answer(shape.acyclic),
            "shared": names::answer(shape.shared),
            "backbone": shape.backbone,
            "back_links": shape.back_links,
            "owns": shape.owns,
            "borrows": shape.borrows,
            "shortcuts": shape.shortcuts,
            "sorted_by": null,
            "certainty": names::proof(shape.certainty),
            "assumed": shape.assumed,
            "predicate": shape.predicate,
            "definitions": shape.definitions,
        }),
    };
    object["headline"] = json!(hover.headline);
    object["details"] = json!(hover.details);
    object["links"] = list(&hover.links, |link| note(link, sources));
    format!("{object:#}\n")
}

pub fn types(types: &[&TypeReport], sources: &Sources) -> String {
    format!("{:#}\n", json!({"types": list(types, |each| type_report(each, sources))}))
}

fn type_report(report: &TypeReport, sources: &Sources) -> Value {
    let place = sources.place(&report.span);
    json!({
        "name": report.name,
        "path": place.path,
        "line": place.line,
        "column": place.column,
        "global": report.is_global,
        "kind": names::shape(report.kind),
        "summary": report.summary,
        "certainty": names::proof(report.certainty),
        "fields": list(&report.fields, |each| field(each, sources)),
        "count": report.count,
        "variants": list(&report.variants, |variant| json!({
            "name": variant.name,
            "selected_by": variant.selected_by.as_ref().map(selector),
        })),
        "embedded_in": list(&report.embedded_in, |(name, member)| json!({"name": name, "member": member})),
    })
}

fn field(field: &FieldReport, sources: &Sources) -> Value {
    json!({
        "name": field.name,
        "role": names::role(field.role),
        "of": field.of.first(),
        "of_all": field.of,
        "certainty": names::proof(field.certainty),
        "unchecked": field.unchecked.as_ref().map(|writer| note(writer, sources)),
        "summary": field.summary,
        "targets": field.targets,
        "end": field.end.map(names::end),
        "array": field.is_array,
        "length": field.length,
        "capacity": field.capacity,
        "selected_by": field.selected_by.as_ref().map(selector),
        "evidence": list(&field.evidence, |each| note(each, sources)),
    })
}

fn selector(selector: &Selector) -> Value {
    json!({"field": selector.field, "values": selector.values})
}
