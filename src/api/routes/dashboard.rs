//! The dashboard's files. They hold no data, so they need no token.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

use crate::api::App;

pub(super) fn router() -> Router<App> {
    crate::web::dashboard_files().fold(Router::new(), |router, file| {
        let reply = ([(CONTENT_TYPE, file.media_type)], file.text);
        router.route(&file.path, get(async move || reply))
    })
}
