//! `check` as SARIF 2.1.0, for code scanning services.

use std::collections::HashMap;
use std::path::{Component, Path};

use heapshape_analysis::{Code, Finding, Span};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};
use tower_lsp::lsp_types::Url;

use super::check::Checked;
use super::sources::Sources;
use crate::lines::Columns;
use crate::names;
use crate::project::paths;

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
/// The name under which relative URIs refer to the working directory.
const BASE: &str = "SRCROOT";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn check(files: &[Checked], sources: &Sources, problems: &[String]) -> String {
    let mut log = Log { sources, base: &paths::folder(Path::new(".")), occurrences: HashMap::new() };
    let results: Vec<_> =
        files.iter().flat_map(|file| &file.report.findings).map(|each| log.result(each)).collect();
    let errors = problems.iter().map(|problem| json!({"level": "error", "message": message(problem)}));
    let notes = files.iter().flat_map(|file| &file.report.notes).map(|note| {
        json!({"level": "warning", "message": message(&note.message), "locations": [log.location(&note.span)]})
    });
    let run = json!({
        "tool": {"driver": {
            "name": "heapshape",
            "semanticVersion": env!("CARGO_PKG_VERSION"),
            "rules": Code::ALL.map(rule),
        }},
        "invocations": [{
            "executionSuccessful": problems.is_empty(),
            "toolExecutionNotifications": errors.chain(notes).collect::<Value>(),
        }],
        "originalUriBaseIds": {BASE: {"uri": Url::from_directory_path(log.base).ok()}},
        "columnKind": "unicodeCodePoints",
        "newlineSequences": ["\r\n", "\n", "\r"],
        "results": results,
    });
    format!("{:#}\n", json!({"$schema": SCHEMA, "version": "2.1.0", "runs": [run]}))
}

fn rule(code: Code) -> Value {
    let (description, weakness) = match code {
        Code::Leak => ("The last reference to allocated memory is lost.", 401),
        Code::Cycle => ("A store closes a cycle along fields that are walked until NULL.", 835),
        Code::UseAfterFree => ("Memory is used after it was freed.", 416),
        Code::DoubleFree => ("Memory is freed twice.", 415),
        Code::InvalidFree => ("Something that is not the start of an allocated block is freed.", 763),
        Code::NullDeref => ("A null pointer is dereferenced.", 476),
        Code::InvalidDeref => ("An access falls outside every live block.", 119),
        Code::NotParallel => ("Code marked as parallel is not proved to be.", 362),
        Code::UncheckedAlloc => ("The result of an allocation is used without a test for NULL.", 690),
    };
    json!({
        "id": code.name(),
        "shortDescription": {"text": description},
        "defaultConfiguration": {"enabled": code != Code::UncheckedAlloc, "level": "error"},
        "properties": {"tags": [format!("external/cwe/cwe-{weakness}")]},
    })
}

/// Unescaped, brackets would make a link and braces a placeholder.
fn message(text: &str) -> Value {
    json!({"text": text.replace("](", "\\](").replace('{', "{{").replace('}', "}}")})
}

struct Log<'a> {
    sources: &'a Sources,
    base: &'a Path,
    occurrences: HashMap<u64, usize>,
}

impl Log<'_> {
    fn result(&mut self, finding: &Finding) -> Value {
        let mut location = self.location(&finding.span);
        location["logicalLocations"] = json!([{"name": finding.function, "kind": "function"}]);
        let mut result = json!({
            "ruleId": finding.code.name(),
            "ruleIndex": Code::ALL.iter().position(|&code| code == finding.code),
            "level": if finding.definite { "error" } else { "warning" },
            "message": message(&finding.message),
            "locations": [location],
            "partialFingerprints": {"heapshape/v1": self.fingerprint(finding)},
            "properties": {"certainty": names::certainty(finding)},
        });
        if !finding.trace.is_empty() {
            let steps = finding.trace.iter().map(|step| {
                let mut location = self.location(&step.span);
                location["message"] = message(&step.message);
                json!({"location": location})
            });
            result["codeFlows"] = json!([{"threadFlows": [{"locations": steps.collect::<Value>()}]}]);
        }
        if finding.origin != finding.span {
            result["relatedLocations"] = json!([self.location(&finding.origin)]);
        }
        result
    }

    fn location(&self, span: &Span) -> Value {
        let lines = self.sources.lines(&span.path);
        let [start, end] = [span.start, span.end].map(|offset| lines.position(offset, Columns::Characters));
        json!({"physicalLocation": {
            "artifactLocation": self.artifact(&span.path),
            "region": {"startLine": start.0 + 1, "startColumn": start.1 + 1, "endLine": end.0 + 1, "endColumn": end.1 + 1},
        }})
    }

    fn artifact(&self, path: &Path) -> Value {
        match (path.strip_prefix(self.base), Url::from_file_path(path)) {
            (Err(_), Ok(uri)) => json!({"uri": uri}),
            (inside, _) => {
                let escape = |part: Component| {
                    percent_encode(part.as_os_str().as_encoded_bytes(), ESCAPED).to_string()
                };
                let parts: Vec<_> = inside.unwrap_or(path).components().map(escape).collect();
                json!({"uri": parts.join("/"), "uriBaseId": BASE})
            }
        }
    }

    /// Survives moved lines, new indentation and a checkout in another place. The hash is FNV-1a,
    /// which unlike the standard library's will never change.
    fn fingerprint(&mut self, finding: &Finding) -> String {
        let lines = self.sources.lines(&finding.span.path);
        let line: String =
            lines.text()[lines.range(lines.line(finding.span.start))].split_whitespace().collect();
        let file = &self.artifact(&finding.span.path)["uri"];
        let identity = format!("{}\0{file}\0{}\0{line}", finding.code.name(), finding.function);
        let hash = identity.bytes().fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        let occurrence = self.occurrences.entry(hash).or_default();
        *occurrence += 1;
        format!("{hash:016x}:{occurrence}")
    }
}
