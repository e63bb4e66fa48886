//! What the OpenAPI document says of every route alike: tokens and problems.

use serde_json::{Value, json};
use utoipa::openapi::path::{Operation, Paths};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Ref, Response, ResponseBuilder};
use utoipa::{OpenApi, ToSchema};

use super::problem::{MEDIA_TYPE, Problem};
use crate::config::server::Role;

const SCHEME: &str = "token";

#[derive(OpenApi)]
#[openapi(
    info(
        title = "provisiond",
        description = "Durations are seconds; request bodies also take a string such as \"250ms\". Rates are per second. Times are RFC 3339. Later releases may add fields to replies."
    ),
    components(schemas(Problem))
)]
struct Document;

/// The document before any route is added.
pub(super) fn empty() -> utoipa::openapi::OpenApi {
    let mut document = Document::openapi();
    document.info.contact = None;
    let scheme = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = document.components.get_or_insert_default();
    components.add_security_scheme(SCHEME, scheme);
    document
}

pub(super) fn text(document: &utoipa::openapi::OpenApi) -> String {
    let mut document = json!(document);
    widen_unsigned(&mut document);
    document.to_string()
}

/// utoipa gives an unsigned integer the signed format of its width, which holds only half of its values.
fn widen_unsigned(part: &mut Value) {
    if part["minimum"] == 0 && part["format"] == "int64" {
        part["format"] = json!("uint64");
    } else if part["minimum"] == 0 && part["format"] == "int32" {
        part["format"] = json!("int64");
        if part["maximum"].is_null() {
            part["maximum"] = json!(u32::MAX);
        }
    }
    match part {
        Value::Array(items) => items.iter_mut().for_each(widen_unsigned),
        Value::Object(fields) => fields.values_mut().for_each(widen_unsigned),
        _ => {}
    }
}

/// Adds the role that these routes need, and the problems that they can answer with.
pub(super) fn describe(paths: &mut Paths, role: Role) {
    for (path, item) in &mut paths.paths {
        let operations = [
            &mut item.get,
            &mut item.put,
            &mut item.post,
            &mut item.delete,
        ];
        for operation in operations.into_iter().flatten() {
            let with_token = SecurityRequirement::new(SCHEME, [role.name()]);
            operation.security = Some(vec![with_token, SecurityRequirement::default()]);
            for (status, description) in problems(path, operation) {
                let responses = &mut operation.responses.responses;
                responses.insert(status.to_string(), problem(description).into());
            }
        }
    }
}

fn problems(
    path: &str,
    operation: &Operation,
) -> impl Iterator<Item = (u16, &'static str)> + use<> {
    let body = operation.request_body.is_some();
    let input = body || operation.parameters.is_some();
    [
        (400, input, "The request is malformed."),
        (401, true, "A token is needed, or this one is unknown."),
        (
            403,
            true,
            "The token's role, the Host or the Origin is not allowed.",
        ),
        (404, path.contains('{'), "There is no such thing."),
        (408, body, "The body came too slowly."),
        (413, body, "The body or the question is too large."),
        (415, body, "The body is not marked as JSON."),
        (422, input, "A value is wrong; `field` names it."),
        (429, true, "The server is at one of its limits; try again."),
        (
            503,
            true,
            "The store has failed, or the daemon is starting or stopping; try again.",
        ),
    ]
    .into_iter()
    .filter_map(|(status, applies, description)| applies.then_some((status, description)))
}

fn problem(description: &str) -> Response {
    let content = Content::new(Some(Ref::from_schema_name(Problem::name())));
    let response = ResponseBuilder::new().description(description);
    response.content(MEDIA_TYPE, content).build()
}
