//! One line of the report.

use serde_json::{Value, json};

use crate::system::Shortfall;

pub const AS_ROOT: &str = "run ping-responder with sudo";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Ok,
    Lacking,
}

#[derive(Debug)]
pub struct Finding {
    subject: String,
    pub status: Status,
    detail: String,
    /// What the remedy would break.
    warning: Option<String>,
    remedy: Option<String>,
}

impl Finding {
    pub fn ok(subject: &str, detail: String) -> Self {
        Self {
            subject: subject.to_owned(),
            status: Status::Ok,
            detail,
            warning: None,
            remedy: None,
        }
    }

    pub fn lacking(subject: &str, detail: &str, remedy: &str) -> Self {
        Self {
            status: Status::Lacking,
            remedy: Some(remedy.to_owned()),
            ..Self::ok(subject, detail.to_owned())
        }
    }

    pub fn of(subject: &str, lack: Option<Shortfall>, detail_if_ok: String) -> Self {
        match lack {
            Some(Shortfall { cause, remedy }) => {
                Self::lacking(subject, &cause, remedy.as_deref().unwrap_or(AS_ROOT))
            }
            None => Self::ok(subject, detail_if_ok),
        }
    }

    /// Adds a warning, unless it is empty.
    pub fn warning(mut self, text: String) -> Self {
        self.warning = Some(text).filter(|text| !text.is_empty());
        self
    }

    fn status_name(&self) -> &'static str {
        match self.status {
            Status::Ok => "ok",
            Status::Lacking => "lacking",
        }
    }

    pub fn as_text(&self) -> String {
        let (status, subject, detail) = (self.status_name(), &self.subject, &self.detail);
        let mut text = format!("{status:<8} {subject:<17} {detail}\n");
        for (label, advice) in [("WARNING", &self.warning), ("to mend", &self.remedy)] {
            text.extend((advice.iter()).map(|advice| format!("{:27}{label}: {advice}\n", "")));
        }
        text
    }

    pub fn as_json(&self) -> Value {
        json!({
            "subject": self.subject,
            "status": self.status_name(),
            "detail": self.detail,
            "warning": self.warning,
            "remedy": self.remedy,
        })
    }
}
