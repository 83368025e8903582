//! Compacting on request, and the reports of compactions.

use axum::Json;
use axum::response::IntoResponse;
use engine::archive::Report;
use serde_json::json;

use crate::api::http::Answer;
use crate::api::http::access::AdminDoc;
use crate::api::http::extract::Parameters;
use crate::system::threads::unblock;

pub async fn compact(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    let is_dry_run = parameters.only(&["dryRun"])?.flag("dryRun")?;
    let report = if is_dry_run {
        let hold = document.hold().await;
        let job = document.plan().await?;
        unblock(move || hold.during(|| job.run())).await?.report
    } else {
        document.compact(true).await?
    };
    let mut json = report.to_json();
    json["dryRun"] = is_dry_run.into();
    Ok(Json(json).into_response())
}

pub async fn recent(AdminDoc(document, _): AdminDoc, parameters: Parameters) -> Answer {
    parameters.only(&[])?;
    let reports = document.reports().await?;
    Ok(Json(json!({"compactions": reports.iter().map(Report::to_json).collect::<Vec<_>>()})).into_response())
}
